import { createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { LRUCache } from 'lru-cache';
import type { JwtKey } from '../config/link-rules.js';
import { Refusal } from '../http/refusal.js';
import { detached } from '../util/text.js';
import { S3_ID_PREFIX } from './object-id.js';

/** What a link's JWT may say. It needs `exp`, and `file` or `prefix`. */
interface Claims {
  readonly exp?: unknown;
  readonly nbf?: unknown;
  readonly file?: unknown;
  readonly prefix?: unknown;
}

const CACHED_TOKEN_BYTES = 2 * 1024 * 1024;

/** Checks the JWTs of links. */
export class JwtCheck {
  readonly #keys: readonly { algorithm: JwtKey['algorithm']; key: KeyObject }[];
  /**
   * Verified tokens.
   * Each range request of a video repeats its token, and a public-key check costs as much as many requests.
   */
  readonly #signed = new LRUCache<string, Claims>({
    maxSize: CACHED_TOKEN_BYTES,
    sizeCalculation: (_, token) => token.length,
  });

  constructor(keys: readonly JwtKey[]) {
    this.#keys = keys.map(({ algorithm, key }) => ({
      algorithm,
      key: algorithm === 'HS256' ? createSecretKey(key) : createPublicKey(key),
    }));
  }

  /** Gives the last Unix second in which `token` opens the file. @throws Refusal if it does not now. */
  lastSecond(token: string, id: string, now: number): number {
    const { exp, nbf, file, prefix } = this.#signed.get(token) ?? this.#verify(token);
    if (typeof exp !== 'number') throw wrong('has no exp');
    if (now >= exp) throw new Refusal('token_expired', `the JWT expired ${Math.round(now - exp)} s ago`);
    if (nbf !== undefined && !(typeof nbf === 'number' && nbf <= now)) throw wrong('is not valid yet (nbf)');
    if (file === undefined && prefix === undefined) throw wrong('has neither file nor prefix');
    if (file !== undefined && file !== id) throw wrong('is for another file; its file must be the whole id');
    if (prefix !== undefined && !isUnder(id, prefix)) throw wrong('has a prefix that this id is not under');
    return Math.ceil(exp) - 1;
  }

  #verify(token: string): Claims {
    for (const { algorithm, key } of this.#keys) {
      try {
        // Times are checked at each use instead, since the result is cached.
        const payload = jwt.verify(token, key, {
          algorithms: [algorithm],
          ignoreExpiration: true,
          ignoreNotBefore: true,
        });
        const { exp, nbf, file, prefix } = payload as Claims;
        this.#signed.set(detached(token), { exp, nbf, file, prefix });
        return { exp, nbf, file, prefix };
      } catch {
        // Another key may fit. The library's message is not logged, as it can quote the token.
      }
    }
    const algorithms = [...new Set(this.#keys.map(({ algorithm }) => algorithm))].join(' or ');
    throw wrong(`is not signed with ${algorithms} by a key in edge.jwt.*`);
  }
}

/** A prefix ends at a slash, so `group1` does not cover `group10`. `s3:` is every object. */
function isUnder(id: string, prefix: unknown): boolean {
  if (prefix === S3_ID_PREFIX) return id.startsWith(prefix);
  return typeof prefix === 'string' && `${id}/`.startsWith(prefix.endsWith('/') ? prefix : `${prefix}/`);
}

function wrong(why: string): Refusal {
  return new Refusal('token_wrong', `the JWT ${why}`);
}

export function signJwt(id: string, ttlSeconds: number, key: KeyObject): string {
  const algorithm = key.type === 'secret' ? 'HS256' : key.asymmetricKeyType === 'rsa' ? 'RS256' : 'ES256';
  return jwt.sign({ file: id }, key, { algorithm, expiresIn: ttlSeconds });
}

export function bearerIn(authorization: string | undefined): string | undefined {
  return authorization === undefined ? undefined : /^Bearer +(\S+)$/i.exec(authorization)?.[1];
}
