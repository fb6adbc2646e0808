import { idInUrl } from '../access/names.js';
import { wasForwarded } from '../cluster/fetch/peer-request.js';
import type { Config } from '../config/config.js';
import { decodeText, parseTarget } from '../http/target.js';
import type { Trace } from '../http/trace.js';

/**
 * Longer paths are not rewritten.
 * A pattern's running time can grow as a power of the length, which the visitor chooses.
 */
const MAX_PATH_CHARACTERS = 512;

/** Gives the request target that takes the place of this one. @throws Refusal if its percent-encoding is broken. */
export type Rewriter = (target: string, trace?: Trace) => string;

/** Undefined if there are no rules, so that a request then pays nothing. */
export function createRewriter(config: Config): Rewriter | undefined {
  if (config.rewrites.length === 0) return undefined;
  const checkAlivePath = parseTarget(config.checkAlive.uri).path;

  return (target, trace) => {
    const { path, query } = parseTarget(target);
    // The node that forwarded or redirected the request has applied the rules already.
    if (path === checkAlivePath || (wasForwarded(query) && isId(path, target, config))) return target;
    const text = `/${/[\x80-\xff]/.test(path) ? decodeText(Buffer.from(path, 'latin1')) : path}`;
    if (text.length > MAX_PATH_CHARACTERS) return target;

    for (const rule of config.rewrites) {
      const match = rule.pattern.exec(text);
      if (!match) continue;
      const newPath = fill(rule.path, match).replaceAll('%2F', '/').replace(/^\/?/, '/');
      const newQuery = [fill(rule.query, match), query].filter(Boolean).join('&');
      const newTarget = newQuery ? `${newPath}?${newQuery}` : newPath;
      trace?.rewritten(rule.pattern, newTarget);
      return newTarget;
    }
    return target;
  };
}

/** Captured text is escaped, so that a `?`, `&` or `%` in it means nothing in the new target. */
function fill(template: string, match: RegExpExecArray): string {
  // A group can end inside a surrogate pair, which encodeURIComponent throws for.
  return template.replace(/\$(\d)/g, (_, group: string) =>
    encodeURIComponent((match[Number(group)] ?? '').replace(/\p{Cs}/gu, '\ufffd')),
  );
}

function isId(path: string, target: string, config: Config): boolean {
  try {
    idInUrl(path, target, config);
    return true;
  } catch {
    return false;
  }
}
