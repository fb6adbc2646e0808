import type { Grant } from '../access/authorise.js';
import { unixSeconds } from '../util/time.js';

/** Makes the function that gives a file's `Cache-Control`, from the site's `edge.cache_control`. */
export function createCachePolicy(configured: string): (changes: boolean, grant: Grant) => string {
  const directives = configured.match(/(?:[^,"]|"[^"]*")+/g)?.map((directive) => directive.trim()) ?? [];
  const has = (name: string): boolean => directives.some((directive) => directive.toLowerCase() === name);
  if (has('no-store')) return () => configured;
  const askAgain = has('private') ? 'private, no-cache' : 'no-cache';

  let last = { seconds: -1, value: '' };
  return (changes, { expiresAt }) => {
    if (changes) return askAgain;
    if (expiresAt === Infinity) return configured;
    const seconds = Math.max(0, expiresAt - unixSeconds());
    if (seconds !== last.seconds) last = { seconds, value: keptAtMost(directives, seconds) };
    return last.value;
  };
}

/** No cache may answer a signed link after it has expired. */
function keptAtMost(directives: readonly string[], seconds: number): string {
  const capped = directives
    .filter((directive) => !/^stale-/i.test(directive))
    .map((directive) =>
      directive.replace(
        /^(max-age|s-maxage)="?(\d+)"?$/i,
        (_, name, age) => `${name}=${Math.min(Number(age), seconds)}`,
      ),
    );
  // Without a lifetime, a cache guesses one from Last-Modified (RFC 9111 §4.2.2).
  if (!capped.some((directive) => /^(max-age=|no-cache$)/i.test(directive)))
    capped.push(`max-age=${seconds}`);
  return capped.join(', ');
}
