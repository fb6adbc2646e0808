import type { RewriteRule } from './config.js';
import type { ValueType } from './values.js';

/** PCRE's way to ignore case, which rules copied from nginx have. */
const IGNORE_CASE = '(?i)';

export const rewriteRule: ValueType<RewriteRule[]> = {
  expected:
    'PATTERN REPLACEMENT, with no space in either: a regular expression, and a path in which `$1` to `$9` are its groups',
  parse(text) {
    const [, source = '', replacement = ''] = /^(\S+)\s+([/$]\S*)$/.exec(text) ?? [];
    const pattern = source && compile(source);
    if (!pattern || /%(?![\da-f]{2})/i.test(replacement)) return undefined;
    // Any other `$` is a variable of nginx's, or a mistake.
    const groups = groupsIn(pattern);
    for (const [, digit] of replacement.matchAll(/\$(\d?)/g))
      if (!(Number(digit) >= 1 && Number(digit) <= groups)) return undefined;

    const [path = '', ...query] = replacement.replace(/[^!"$-~]+/g, encodeURIComponent).split('?');
    return [{ pattern, path, query: query.filter(Boolean).join('?') }];
  },
};

function compile(source: string): RegExp | undefined {
  // JavaScript would take PCRE's `\A`, `\z` or `[[:digit:]]` for plain letters, and the rule would never match.
  if (/\\[AGhKpPQRzZ]|\[:[a-z]+:\]/.test(source.replaceAll('\\\\', ''))) return undefined;
  try {
    return source.startsWith(IGNORE_CASE)
      ? new RegExp(source.slice(IGNORE_CASE.length), 'i')
      : new RegExp(source);
  } catch {
    return undefined;
  }
}

/** With an empty alternative any pattern matches, and the match has a place for each group. */
function groupsIn({ source }: RegExp): number {
  return new RegExp(`${source}|`).exec('')!.length - 1;
}
