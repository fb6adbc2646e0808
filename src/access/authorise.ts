import type { Config } from '../config/config.js';
import type { AntiSteal } from '../config/link-rules.js';
import { Refusal } from '../http/refusal.js';
import type { RequestHeaders } from '../http/request.js';
import { parameter } from '../http/target.js';
import { unixSeconds } from '../util/time.js';
import type { FileName, Grant } from './file-request.js';
import { bearerIn, JwtCheck } from './jwt.js';
import { S3_ID_PREFIX } from './object-id.js';
import { checkToken, sameSecret, timestampIn } from './token.js';

const PUBLIC: Grant = { by: 'public', expiresAt: Infinity };

/** Decides who may have a file. */
export class Authoriser {
  readonly #jwt: JwtCheck | undefined;

  constructor({ jwtKeys }: Config) {
    this.#jwt = jwtKeys.length > 0 ? new JwtCheck(jwtKeys) : undefined;
  }

  /**
   * `original` is given when `id` may name a thumbnail. A credential for either id is then accepted.
   * @throws Refusal
   */
  authorise(
    id: FileName,
    query: string,
    headers: RequestHeaders,
    rules: AntiSteal | undefined,
    original?: FileName,
  ): Grant {
    if (!rules) return PUBLIC;
    const verdict = this.#check(id, query, headers, rules);
    if (!(verdict instanceof Refusal)) return verdict;
    const second =
      original && verdict.reason === 'token_wrong' && this.#check(original, query, headers, rules);
    if (!second) throw verdict;
    if (second instanceof Refusal) throw second;
    return { isForOriginal: true, ...second };
  }

  /** Any one valid credential is enough. If none is valid, the refusal describes the first that was checked. */
  #check(id: FileName, query: string, headers: RequestHeaders, rules: AntiSteal): Grant | Refusal {
    const { secret, bypassHeader } = rules;
    const bypass = bypassHeader && headers[bypassHeader.name];
    if (bypass !== undefined && sameSecret(bypass, bypassHeader!.value))
      return { by: 'bypass', expiresAt: Infinity, secret };

    let refusal: Refusal | undefined;
    if (secret) {
      const outcome = checkMd5(id, query, rules, secret);
      if (typeof outcome === 'number') return { by: 'token', expiresAt: outcome, secret };
      refusal = outcome;
    }
    for (const [by, token] of [
      ['jwt', parameter(query, 'jwt')],
      ['bearer', bearerIn(headers.authorization)],
    ] as const) {
      if (!this.#jwt || token === undefined) continue;
      try {
        return { by, expiresAt: this.#jwt.lastSecond(token, id.text, unixSeconds()), secret };
      } catch (error) {
        refusal ??= error as Refusal;
      }
    }
    return refusal ?? this.#missing(id, rules, bypass !== undefined);
  }

  #missing(id: FileName, { secret }: AntiSteal, hasBypassHeader: boolean): Refusal {
    const wanted = [secret && 'both token and ts', this.#jwt && 'a JWT'].filter(Boolean).join(', or ');
    const why = hasBypassHeader
      ? 'the bypass header does not equal anti_steal_bypass_header_value'
      : id.text.startsWith(S3_ID_PREFIX)
        ? 'edge.s3.public is false'
        : 'http.anti_steal.check_token is on';
    return new Refusal('token_missing', `the link needs ${wanted}, because ${why}`);
  }
}

/** Gives the link's last second, or why it is refused, or undefined if it has no token. */
function checkMd5(
  id: FileName,
  query: string,
  rules: AntiSteal,
  secret: Buffer,
): number | Refusal | undefined {
  const [token, ts] = [parameter(query, 'token'), parameter(query, 'ts')];
  const { ttlSeconds, oldSecrets } = rules;
  const now = unixSeconds();
  let verdict = checkToken(id.logicName, token, ts, { secret, ttlSeconds }, now);
  for (const old of oldSecrets) {
    if (verdict.kind === 'wrong')
      verdict = checkToken(id.logicName, token, ts, { secret: old, ttlSeconds }, now);
  }
  switch (verdict.kind) {
    case 'valid':
      return verdict.expiresAt;
    case 'missing':
      return undefined;
    case 'expired':
      return new Refusal(
        'token_expired',
        `the token is ${verdict.ageSeconds} s old, and http.anti_steal.token_ttl is ${ttlSeconds}`,
      );
    case 'wrong':
      return new Refusal('token_wrong', whyWrong(id, timestampIn(ts ?? ''), now));
  }
}

function whyWrong(id: FileName, timestamp: number | undefined, now: number): string {
  if (timestamp === undefined) return 'ts must be Unix time in seconds, of at most 10 digits';
  const age = timestamp === 0 ? 'ts=0' : `${now - timestamp} s old`;
  return `the token (${age}) is not the lower-case MD5 of "${id.logicName}" + http.anti_steal.secret_key + ts`;
}
