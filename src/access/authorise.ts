import type { AntiSteal } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import { Refusal } from '../http/refusal.js';
import type { RequestHeaders } from '../http/request.js';
import { parameter } from '../http/target.js';
import { unixSeconds } from '../util/time.js';
import { checkToken, sameSecret, timestampIn } from './token.js';

/** Why a request may have its file. */
export interface Grant {
  readonly by: 'public' | 'token' | 'bypass';
  /** The last Unix second in which the same request would be granted, or Infinity. */
  readonly expiresAt: number;
  /** Given only to a request that was checked, so that no other can be signed for on a hop. */
  readonly secret?: Buffer;
}

const PUBLIC: Grant = { by: 'public', expiresAt: Infinity };

/** @throws Refusal unless the request may have the file. */
export function authorise(
  id: FileId,
  query: string,
  headers: RequestHeaders,
  rules: AntiSteal | undefined,
): Grant {
  if (!rules) return PUBLIC;
  const bypass = rules.bypassHeader && headers[rules.bypassHeader.name];
  if (bypass !== undefined && sameSecret(bypass, rules.bypassHeader!.value)) {
    return { by: 'bypass', expiresAt: Infinity, secret: rules.secret };
  }

  const ts = parameter(query, 'ts');
  const verdict = checkToken(id.logicName, parameter(query, 'token'), ts, rules, unixSeconds());
  switch (verdict.kind) {
    case 'valid':
      return { by: 'token', expiresAt: verdict.expiresAt, secret: rules.secret };
    case 'missing':
      throw new Refusal(
        'token_missing',
        bypass === undefined
          ? 'the link needs both token and ts, because http.anti_steal.check_token is on'
          : 'the link has no token, and the bypass header does not equal anti_steal_bypass_header_value',
      );
    case 'expired':
      throw new Refusal(
        'token_expired',
        `the token is ${verdict.ageSeconds} s old, and http.anti_steal.token_ttl is ${rules.ttlSeconds}`,
      );
    case 'wrong':
      throw new Refusal('token_wrong', whyWrong(id, ts ?? ''));
  }
}

function whyWrong(id: FileId, ts: string): string {
  const timestamp = timestampIn(ts);
  if (timestamp === undefined) return 'ts must be Unix time in seconds, of at most 10 digits';
  const age = timestamp === 0 ? 'ts=0' : `${unixSeconds() - timestamp} s old`;
  return `the token (${age}) is not the lower-case MD5 of "${id.logicName}" + http.anti_steal.secret_key + ts`;
}
