// Follows one URL through a location that has `image_filter`, to learn where the file and the two sizes come from.
// Values are templates: `${0}` is the first group of the patterns that the URL matched, and `${arg_w}` is a parameter.
import { refererCheckOf } from '../conditions.js';
import { listenersOf } from '../listeners.js';
import { childrenNamed, type Directive, inherited } from '../nginx/directive.js';
import { escapeRegExp, Pattern } from '../nginx/pcre.js';
import { matcherOf, patternOf, scriptOf } from '../nginx/router.js';
import { hasModule } from '../stores.js';

export interface Trace {
  /** The patterns that the URL matched. Their groups are numbered in one sequence. */
  readonly patterns: readonly Pattern[];
  /** What the URL has in each group. */
  readonly groups: readonly string[];
  /** What the location sends: a URL path of this server, or a file. */
  readonly target: { readonly uri: string } | { readonly file: string };
  readonly sides: readonly string[];
}

const VARIABLE = /\$(?:(\d)|\{(\w+)\}|(\w+))/g;
const WHOLE_PATH = Pattern.from('^(.*)$')!;

/** Thrown for a directive whose effect cannot be worked out. */
class Untraceable extends Error {}

/** Undefined if the location does more than take a file and two sizes from the URL. */
export function traceResizer(filter: Directive, server: Directive, url: string): Trace | undefined {
  try {
    return new Tracer(filter.parent!, url).trace(filter, server);
  } catch (error) {
    if (error instanceof Untraceable) return undefined;
    throw error;
  }
}

/** A template with the URL's own text in place of its groups. */
export function filled(template: string, { groups }: Pick<Trace, 'groups'>): string {
  return template.replace(/\$\{(\d+)\}/g, (_, group: string) => groups[Number(group)]!);
}

class Tracer {
  readonly #patterns: Pattern[] = [];
  readonly #groups: string[] = [];
  readonly #variables = new Map<string, string>();
  /** `$1` to `$9`, which every pattern that nginx tries replaces. */
  #captures: string[] = [];
  #rewritten: string | undefined;

  constructor(
    private readonly location: Directive,
    private readonly url: string,
  ) {}

  trace(filter: Directive, server: Directive): Trace {
    const { pattern } = matcherOf(this.location);
    if (pattern) this.#match(pattern);
    this.#run(this.location);
    // image_filter reads its variables last, when the file is on its way out.
    const sides = filter.args.slice(1).map((side) => this.#expand(side));
    return { target: this.#target(server), sides, patterns: this.#patterns, groups: this.#groups };
  }

  /** Gives whether the script has ended. */
  #run(block: Directive): boolean {
    for (const step of scriptOf(block)) {
      const [first = '', second = '', flag] = step.args;
      if (step.name === 'set') this.#variables.set(first.slice(1), this.#expand(second));
      else if (step.name === 'break') return true;
      else if (step.name === 'if') {
        if (step === refererCheckOf(this.location)) continue;
        if (this.#holdsForSizes(step) && this.#run(step)) return true;
      } else {
        // Without `break`, nginx leaves this location and its filter behind.
        const pattern = step.name === 'rewrite' && flag === 'break' && patternOf(step);
        if (!pattern) throw new Untraceable();
        if (!this.#match(pattern)) continue;
        this.#rewritten = this.#expand(second.replace(/\?$/, ''));
        return true;
      }
    }
    return false;
  }

  /**
   * Sites test whether a size was given, and leave the side free if not. This evaluates such an `if` as though
   * both were given.
   */
  #holdsForSizes(block: Directive): boolean {
    const [, variable, operator] = /^\( ?(\$\w+)(?: (!?=) [0-]?)? ?\)$/.exec(block.args.join(' ')) ?? [];
    if (!variable || !/^\$\{(?:\d+|arg_\w+)\}$/.test(this.#expand(variable))) throw new Untraceable();
    const holds = operator !== '=';
    const isPlain = ({ name, args: [target = '', value] }: Directive): boolean => {
      if (name !== 'set') return holds && name === 'rewrite';
      // Only `-` may be the default, since fdfs-edge has no setting for a default size.
      return (holds ? (this.#variables.get(target.slice(1)) ?? '-') : value) === '-';
    };
    if (!block.children.every(isPlain)) throw new Untraceable();
    return holds;
  }

  #match(pattern: Pattern): boolean {
    const match = pattern.regExp.exec(this.url);
    this.#captures = match ? this.#addGroups(pattern, match) : [];
    for (const [name, group] of match ? pattern.groupsByName : [])
      this.#variables.set(name, this.#captures[group - 1]!);
    return match !== null;
  }

  #addGroups(pattern: Pattern, match = pattern.regExp.exec(this.url)): string[] {
    if (!match) throw new Untraceable();
    this.#patterns.push(pattern);
    return match.slice(1).map((text = '') => `\${${this.#groups.push(text) - 1}}`);
  }

  #expand(text: string): string {
    return text.replace(VARIABLE, (_, digit?: string, braced?: string, bare?: string) => {
      if (digit) return this.#captures[Number(digit) - 1] ?? '';
      const name = (braced ?? bare)!;
      if (name.startsWith('arg_')) return `\${${name}}`;
      const value = name === 'uri' ? this.#uri() : this.#variables.get(name);
      if (value === undefined) throw new Untraceable();
      return value;
    });
  }

  #uri(): string {
    return this.#rewritten ?? this.#addGroups(WHOLE_PATH)[0]!;
  }

  #target(server: Directive): Trace['target'] {
    const { location } = this;
    const [proxy] = childrenNamed(location, 'proxy_pass');
    if (proxy) {
      // The filter is often put in front of the same nginx's own location for stored files.
      const [, port = '80', uri] =
        /^http:\/\/(?:127\.0\.0\.1|localhost)(?::(\d+))?(\/.*\$.*)$/.exec(proxy.args[0] ?? '') ?? [];
      if (!uri || !listenersOf(server).some((each) => each.port === Number(port))) throw new Untraceable();
      return { uri: this.#expand(uri) };
    }
    if (hasModule(location)) return { uri: this.#uri() };

    const [base] = inherited(location, 'root', 'alias');
    const directory = this.#expand(base?.args[0] ?? 'html');
    const [tried] = childrenNamed(location, 'try_files');
    if (tried && (base?.name === 'alias' || tried.args.slice(1).join() !== '=404')) throw new Untraceable();
    if (base?.name !== 'alias')
      return { file: directory + (tried ? this.#expand(tried.args[0]!) : this.#uri()) };
    const { kind, text } = matcherOf(base.parent!);
    if (kind === 'regex') return { file: directory };
    if (this.#rewritten) throw new Untraceable();
    return {
      file: directory + this.#addGroups(Pattern.from(`^${escapeRegExp(text)}(.*)$`) ?? WHOLE_PATH)[0]!,
    };
  }
}
