// Where nginx sends a path: its rewrite phases and its choice of location. `if` blocks are taken to be false.
import path from 'node:path';
import { childrenNamed, type Directive, inherited } from './directive.js';
import { Pattern } from './pcre.js';

export interface Matcher {
  readonly kind: 'exact' | 'prefix' | 'regex' | 'named';
  readonly text: string;
  /** `^~`: regular expressions beside it are not tried. */
  readonly skipsRegexes?: boolean;
  /** Absent if the regular expression cannot be translated to JavaScript. */
  readonly pattern?: Pattern;
}

export interface Outcome {
  /** The location that answers, or the server if none matches. */
  block: Directive;
  path: string;
  /** The rewrites that were applied, in order. */
  readonly rewrites: Directive[];
  /** A `return` or redirect that ended the request, or a rewrite whose result cannot be told. */
  stop?: Directive;
}

/** nginx answers 500 after this many changes of location. */
const MAX_CYCLES = 10;
const REFERENCE = /\$(?:(\d)|\{(\w+)\}|(\w*))/g;

const matchers = new WeakMap<Directive, Matcher>();
const patterns = new WeakMap<Directive, Pattern | undefined>();

export function matcherOf(location: Directive): Matcher {
  if (!matchers.has(location)) matchers.set(location, readMatcher(location.args));
  return matchers.get(location)!;
}

function readMatcher(args: readonly string[]): Matcher {
  // The space after a modifier is optional, and most FastDFS sites leave it out.
  const [, modifier, text = ''] =
    args.length > 1 ? ['', ...args] : /^(=|~\*?|\^~)?(.*)$/s.exec(args[0] ?? '')!;
  if (modifier === '=') return { kind: 'exact', text };
  if (modifier?.startsWith('~'))
    return { kind: 'regex', text, pattern: Pattern.from(text, modifier === '~*') };
  return { kind: text.startsWith('@') ? 'named' : 'prefix', text, skipsRegexes: modifier === '^~' };
}

export function isCatchAll(block: Directive): boolean {
  return block.name === 'location' && matcherOf(block).kind === 'prefix' && matcherOf(block).text === '/';
}

/** The directive by which a block refuses every request. */
export function refusalOf(block: Directive): Directive | undefined {
  const [last, [first]] = [scriptOf(block).at(-1), childrenNamed(block, 'allow', 'deny')];
  if (last?.name === 'return') return /^4\d\d$/.test(last.args[0] ?? '') ? last : undefined;
  return first?.name === 'deny' && first.args[0] === 'all' ? first : undefined;
}

export function patternOf(rewrite: Directive): Pattern | undefined {
  if (!patterns.has(rewrite)) patterns.set(rewrite, Pattern.from(rewrite.args[0] ?? ''));
  return patterns.get(rewrite);
}

export function isRedirect({ args: [, replacement = '', flag] }: Directive): boolean {
  return flag === 'redirect' || flag === 'permanent' || /^(?:https?:\/\/|\$scheme)/.test(replacement);
}

/** The text with named groups as `$1` to `$9`. Undefined if it has any other variable. */
export function withNumberedGroups(text: string, pattern?: Pattern): string | undefined {
  let isKnown = true;
  const numbered = text.replace(REFERENCE, (_, digit?: string, braced?: string, bare?: string) => {
    const group = digit ? Number(digit) : pattern?.groupsByName.get(braced ?? bare!);
    isKnown &&= Boolean(pattern && group && group <= 9);
    return `$${group}`;
  });
  return isKnown ? numbered : undefined;
}

export function fillGroups(template: string, match: readonly (string | undefined)[]): string {
  return template.replace(/\$(\d)/g, (_, digit: string) => match[Number(digit)] ?? '');
}

/**
 * Routes a path as nginx would. The regular expression of the location `assumed` is treated as matching, which
 * shows whether nginx ever tries it.
 */
export function route(server: Directive, requested: string, assumed?: Directive): Outcome {
  const outcome: Outcome = { block: server, path: requested, rewrites: [] };
  runScript(server, outcome);
  for (let cycle = 0; !outcome.stop; cycle++) {
    outcome.block = findLocation(server, outcome.path, assumed).block;
    if (outcome.block === server || !runScript(outcome.block, outcome)) break;
    if (cycle === MAX_CYCLES) outcome.stop = outcome.rewrites.at(-1);
  }
  return outcome;
}

/** The directives of the rewrite module in a block, up to the first `break` or `return`. They are not inherited. */
export function scriptOf(block: Directive): Directive[] {
  const steps = childrenNamed(block, 'rewrite', 'return', 'break', 'if', 'set');
  const end = steps.findIndex(({ name }) => name === 'break' || name === 'return');
  return end < 0 ? steps : steps.slice(0, end + 1);
}

/** Returns whether nginx then looks for a location again. */
function runScript(block: Directive, outcome: Outcome): boolean {
  let hasChanged = false;
  for (const step of scriptOf(block)) {
    if (step.name === 'return') outcome.stop = step;
    if (step.name === 'return' || step.name === 'break') return false;
    const pattern = step.name === 'rewrite' ? patternOf(step) : undefined;
    const match = pattern?.regExp.exec(outcome.path);
    if (!match) continue;

    const [, replacement = '', flag] = step.args;
    const template = withNumberedGroups(replacement.split('?')[0]!, pattern);
    if (template === undefined || isRedirect(step)) {
      outcome.stop = step;
      return false;
    }
    outcome.path = fillGroups(template, match);
    outcome.rewrites.push(step);
    if (flag) return flag === 'last';
    hasChanged = true;
  }
  return hasChanged;
}

/** As `ngx_http_core_find_location`: the longest prefix and what is nested in it, then regular expressions in order. */
function findLocation(
  parent: Directive,
  uri: string,
  assumed?: Directive,
): { block: Directive; isFinal: boolean } {
  const locations = childrenNamed(parent, 'location').map((block) => ({ block, ...matcherOf(block) }));
  const exact = locations.find(({ kind, text }) => kind === 'exact' && text === uri);
  if (exact) return { block: exact.block, isFinal: true };

  const [longest] = locations
    .filter(({ kind, text }) => kind === 'prefix' && uri.startsWith(text))
    .sort((a, b) => b.text.length - a.text.length);
  const byPrefix = longest ? findLocation(longest.block, uri, assumed) : { block: parent, isFinal: false };
  if (byPrefix.isFinal || longest?.skipsRegexes) return byPrefix;

  const byRegex = locations.find(({ block, pattern }) => block === assumed || pattern?.regExp.test(uri));
  return byRegex ? { block: findLocation(byRegex.block, uri, assumed).block, isFinal: true } : byPrefix;
}

/** The file that `root` or `alias` gives for a request. Undefined if that depends on a variable. */
export function fileOf({ block, path: uri }: Outcome, prefix: string): string | undefined {
  const [base] = inherited(block, 'root', 'alias');
  const directory = base?.args[0] ?? 'html';
  const absolute = (file: string): string => path.resolve(prefix, file);
  if (base?.name !== 'alias') return directory.includes('$') ? undefined : absolute(directory + uri);

  const { kind, text, pattern } = matcherOf(base.parent!);
  const template = withNumberedGroups(directory, pattern);
  if (template === undefined) return undefined;
  return absolute(
    kind === 'regex'
      ? fillGroups(template, pattern?.regExp.exec(uri) ?? [])
      : template + uri.slice(text.length),
  );
}
