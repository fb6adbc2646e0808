// Translates PCRE patterns to JavaScript. JavaScript accepts much PCRE syntax but gives it another meaning
// (`\A` is the letter A), so only syntax that is known to mean the same is translated.

interface Term {
  /** JavaScript for one character or an assertion, or the opening of a group. */
  readonly source: string;
  readonly alternatives?: Term[][];
  /** The number of a capturing group. */
  readonly group?: number;
  readonly quantifier: string;
}

class UnsupportedSyntax extends Error {}

const POSIX_CLASSES: Record<string, string> = {
  alnum: 'A-Za-z0-9',
  alpha: 'A-Za-z',
  digit: '0-9',
  lower: 'a-z',
  upper: 'A-Z',
  word: '\\w',
  xdigit: '0-9A-Fa-f',
};
const ASSERTIONS: Record<string, string> = {
  '^': '^',
  $: '$',
  '\\A': '^',
  '\\z': '$',
  '\\Z': '$',
  '\\b': '\\b',
  '\\B': '\\B',
};
const SAME_ESCAPE = /^\\(?:[dDwWsStnrf]|x[0-7][\da-fA-F])$/;
const ESCAPE = /\\(?:x[\da-fA-F]{2}|[^])/uy;
const GROUP_OPENING = /\((?:\?(?:[:=!]|<[=!]|P?<(\w+)>|'(\w+)')|(?![?*]))/y;
const QUANTIFIER = /(?:[*+?]|\{\d+(?:,\d*)?\})\??/y;
const EXAMPLE_CHARACTERS = [
  ...'0aA/._-',
  ...Array.from({ length: 95 }, (_, at) => String.fromCharCode(32 + at)),
];

/** JavaScript that matches this text and has no space in it. */
export function escapeRegExp(text: string): string {
  return text
    .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
    .replace(/[\s\p{Cc}]/gu, (blank) => `\\u${blank.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export class Pattern {
  /** With no space in it, and no names on its groups. */
  readonly source: string;
  readonly regExp: RegExp;

  private constructor(
    private readonly alternatives: Term[][],
    readonly groupsByName: ReadonlyMap<string, number>,
    readonly ignoresCase: boolean,
  ) {
    this.source = render(alternatives, true);
    this.regExp = new RegExp(this.source, ignoresCase ? 'i' : '');
  }

  /** Undefined if JavaScript has no pattern that means the same. */
  static from(pcre: string, ignoresCase = false): Pattern | undefined {
    const body = pcre
      .replace(/^(\^?)\(\?i\)/, '$1')
      .replace(/\\Q(.*?)(?:\\E|$)|\\./gs, (all, text?: string) => text?.replace(/\W/g, '\\$&') ?? all);
    try {
      const parser = new PatternParser(body);
      return new Pattern(parser.whole(), parser.groupsByName, ignoresCase || /^\^?\(\?i\)/.test(pcre));
    } catch (error) {
      if (error instanceof UnsupportedSyntax || error instanceof SyntaxError) return undefined;
      throw error;
    }
  }

  /** For use inside another pattern, whose groups must keep their numbers. */
  get sourceWithoutGroups(): string {
    return render(this.alternatives, false);
  }

  /** A text that matches starts with one of these. Undefined unless the pattern is anchored with `^`. */
  get literalPrefixes(): string[] | undefined {
    const [[first, ...rest] = [], other] = this.alternatives;
    return other || first?.source !== '^' ? undefined : literalPrefixesOf(rest);
  }

  /** What a group matches, with no groups of its own. */
  sourceOfGroup(number: number): string | undefined {
    const find = (alternatives: Term[][] = []): Term[] =>
      alternatives.flat().flatMap((term) => (term.group === number ? [term] : find(term.alternatives)));
    const [term] = find(this.alternatives);
    return term && render(term.alternatives!, false);
  }

  /** A text that is likely to match, with these values in its groups. */
  example(values: ReadonlyMap<number, string>): string {
    const ofTerm = ({ source, alternatives, group, quantifier }: Term): string => {
      if (group !== undefined && values.has(group)) return values.get(group)!;
      if (/^\(\?[=!<]/.test(source) || Object.values(ASSERTIONS).includes(source)) return '';
      const one = alternatives
        ? alternatives[0]!.map(ofTerm).join('')
        : (EXAMPLE_CHARACTERS.find((character) => new RegExp(source).test(character)) ?? source);
      return one.repeat(Math.min(Number(/\d+/.exec(quantifier)?.[0] ?? 1), 64));
    };
    return this.alternatives[0]!.map(ofTerm).join('');
  }
}

function literalPrefixesOf(terms: readonly Term[]): string[] {
  let text = '';
  for (const { source, alternatives, quantifier } of terms) {
    if (quantifier) break;
    if (source === '(' || source === '(?:')
      return alternatives!.flatMap(literalPrefixesOf).map((rest) => text + rest);
    if (!/^(?:\\\W|[^\\.$^])$/.test(source)) break;
    text += source.at(-1);
  }
  return [text];
}

function render(alternatives: Term[][], captures: boolean): string {
  const ofTerm = ({ source, alternatives: inner, group, quantifier }: Term): string =>
    (inner ? `${group && !captures ? '(?:' : source}${render(inner, captures)})` : source) + quantifier;
  return alternatives.map((terms) => terms.map(ofTerm).join('')).join('|');
}

class PatternParser {
  readonly groupsByName = new Map<string, number>();
  #groups = 0;
  #at = 0;

  constructor(private readonly text: string) {}

  whole(): Term[][] {
    // nginx takes no longer word, and the limit bounds the recursion.
    if (this.text.length > 4096) throw new UnsupportedSyntax();
    const alternatives = this.#alternatives();
    if (this.#at < this.text.length) throw new UnsupportedSyntax();
    return alternatives;
  }

  #alternatives(): Term[][] {
    const alternatives: Term[][] = [[]];
    while (this.#at < this.text.length && this.text[this.#at] !== ')') {
      if (this.#take(/\|/y)) alternatives.push([]);
      else alternatives.at(-1)!.push({ ...this.#atom(), quantifier: this.#take(QUANTIFIER)?.[0] ?? '' });
    }
    return alternatives;
  }

  #atom(): Omit<Term, 'quantifier'> {
    const opening = this.#take(GROUP_OPENING);
    if (opening) return this.#group(opening);
    if (this.#take(/\[/y)) return { source: this.#characterClass() };
    // What is left out here starts a possessive quantifier, a special group, or `{,n}`, which PCRE versions differ on.
    const [token] = this.#need(this.#take(ESCAPE) ?? this.#take(/(?![*+?(\\]|\{,?\d)[^]/uy));
    return { source: ASSERTIONS[token] ?? (token === '.' ? token : character(token)) };
  }

  #group([opening, angled, quoted]: RegExpExecArray): Omit<Term, 'quantifier'> {
    const name = angled ?? quoted;
    const group = name || opening === '(' ? ++this.#groups : undefined;
    if (name) this.groupsByName.set(name, group!);
    const alternatives = this.#alternatives();
    this.#need(this.#take(/\)/y));
    return { source: group ? '(' : opening, alternatives, group };
  }

  #characterClass(): string {
    let source = this.#take(/\^/y) ? '[^' : '[';
    // The first member may be `]`, where JavaScript would end the class.
    do {
      const posix = this.#take(/\[:(\^?\w+):\]/y);
      const [token] = posix ?? this.#need(this.#take(ESCAPE) ?? this.#take(/[ -~]/y));
      if (posix) source += this.#need(new Map(Object.entries(POSIX_CLASSES)).get(posix[1]!));
      else source += token === '\\-' || token === '.' ? token : character(token);
    } while (!this.#take(/\]/y));
    return `${source}]`;
  }

  #take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.text) ?? undefined;
    this.#at += match?.[0].length ?? 0;
    return match;
  }

  #need<T>(value: T | undefined): T {
    if (value === undefined) throw new UnsupportedSyntax();
    return value;
  }
}

/** A literal character, escaped or not, or an escape such as `\d`. */
function character(token: string): string {
  if (SAME_ESCAPE.test(token)) return token;
  if (/^\\[A-Za-z\d]/.test(token)) throw new UnsupportedSyntax();
  return escapeRegExp(token.replace(/^\\(?=.)/s, ''));
}
