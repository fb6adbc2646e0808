import type { Grant } from '../access/authorise.js';
import { unixSeconds } from '../util/time.js';

/** Makes the function that gives a file's `Cache-Control`, from the site's `edge.cache_control`. */
export function createCachePolicy(configured: string): (changes: boolean, grant: Grant) => string {
  const directives = configured.match(/(?:[^,"]|"[^"]*")+/g)?.map((directive) => directive.trim()) ?? [];
  const has = (name: string): boolean => directives.some((directive) => directive.toLowerCase() === name);
  if (has('no-store')) return () => configured;
  const askAgain = has('private') ? 'private, no-cache' : 'no-cache';

  const privately = [
    'private',
    ...directives.filter((directive) => !/^(?:public|private|s-maxage)/i.test(directive)),
  ];

  let last = { seconds: NaN, value: '' };
  return (changes, { by, expiresAt }) => {
    // The URL alone does not show the right to this file, so no shared cache may keep it.
    if (by === 'bearer')
      return changes ? 'private, no-cache' : keptAtMost(privately, expiresAt - unixSeconds());
    if (changes) return askAgain;
    if (expiresAt === Infinity) return configured;
    const seconds = expiresAt - unixSeconds();
    if (seconds !== last.seconds) last = { seconds, value: keptAtMost(directives, seconds) };
    return last.value;
  };
}

/** No cache may answer a signed link after it has expired. */
function keptAtMost(directives: readonly string[], seconds: number): string {
  seconds = Math.max(0, seconds);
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
    capped.push(`max-age=${Math.min(seconds, 2 ** 31)}`);
  return capped.join(', ');
}
