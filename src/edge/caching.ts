import type { Grant } from '../access/file-request.js';
import type { ResponseRules } from '../config/config.js';
import type { Validators } from '../http/representation.js';
import { unixSeconds } from '../util/time.js';

/** Gives a file's `Cache-Control`. */
export type CachePolicy = (changes: Validators['changes'], grant: Grant) => string;

export function createCachePolicy({
  cacheControl,
  appenderCacheControl,
}: Pick<ResponseRules, 'cacheControl' | 'appenderCacheControl'>): CachePolicy {
  // If a site's general value has `no-store` or `private`, that also applies to files that may change.
  const general = directivesOf(cacheControl).map((directive) => directive.toLowerCase());
  const askAgain = general.includes('no-store')
    ? cacheControl
    : general.includes('private')
      ? 'private, no-cache'
      : 'no-cache';
  const [fixed, unknown] = [policyFor(cacheControl), policyFor(askAgain)];
  const appender = appenderCacheControl === 'no-cache' ? unknown : policyFor(appenderCacheControl);
  return (changes, grant) => (!changes ? fixed : changes === 'appender' ? appender : unknown)(grant);
}

function directivesOf(value: string): string[] {
  return value.match(/(?:[^,"]|"[^"]*")+/g)?.map((directive) => directive.trim()) ?? [];
}

/** Adapts a configured `Cache-Control` to the credential with which a request was authorised. */
function policyFor(configured: string): (grant: Grant) => string {
  const directives = directivesOf(configured);
  if (directives.some((directive) => /^no-store$/i.test(directive))) return () => configured;
  const privately = [
    'private',
    ...directives.filter((directive) => !/^(?:public|private|s-maxage)/i.test(directive)),
  ];

  let last = { seconds: NaN, value: '' };
  return ({ by, expiresAt }) => {
    // A bearer token is not part of the URL, so no shared cache may keep the reply.
    if (by === 'bearer') return keptAtMost(privately, expiresAt - unixSeconds());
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
