// The API's bearer tokens.
import type { KeyObject } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { bearerIn } from '../access/jwt.js';
import { MAX_VALUE_BYTES } from '../fastdfs/metadata.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { fitsMetadataValue } from './files/metadata.js';
import type { Caller, Scope } from './route.js';

export const SCOPES: readonly Scope[] = ['upload', 'read', 'delete', 'admin'];

export const OWNER_RULE = `1 to ${MAX_VALUE_BYTES} bytes with no control characters`;

/** The owner is kept in each file's metadata, so the name must fit in a metadata value. */
export function isOwnerName(text: string): boolean {
  return text !== '' && fitsMetadataValue(text) && !/\p{Cc}/u.test(text);
}

export function signApiToken(owner: string, scope: string, ttlSeconds: number, key: KeyObject): string {
  return jwt.sign({ sub: owner, scope }, key, { algorithm: 'HS256', expiresIn: ttlSeconds });
}

/** @throws Refusal unless `authorization` has a good token that grants `needed`. */
export function authenticate(authorization: string | undefined, needed: Scope, key: KeyObject): Caller {
  const token = bearerIn(authorization);
  if (token === undefined)
    throw new ExplainedRefusal(
      'api_token',
      'this needs a token, as "Authorization: Bearer JWT" or, in an upload form, as access_token before the file',
      challenge(),
    );
  const { exp, sub, scope = '', file, prefix } = claimsOf(token, key);
  if (file !== undefined || prefix !== undefined) throw invalid("has file or prefix, so it is a link's");
  if (exp === undefined) throw invalid('has no exp');
  // Many applications put a numeric user id there.
  const owner = Number.isSafeInteger(sub) ? String(sub) : sub;
  if (typeof owner !== 'string' || !isOwnerName(owner)) throw invalid(`needs a sub of ${OWNER_RULE}`);
  if (typeof scope !== 'string') throw invalid('must have its scope as one string, separated by spaces');

  const scopes = new Set(scope.split(' '));
  if (scopes.has(needed) || scopes.has('admin')) return { owner, scopes };
  const headers = challenge(`, error="insufficient_scope", scope="${needed}"`);
  throw new ExplainedRefusal('scope', `the token does not have the scope ${needed}`, headers);
}

function claimsOf(token: string, key: KeyObject): Record<string, unknown> {
  try {
    return jwt.verify(token, key, { algorithms: ['HS256'] }) as Record<string, unknown>;
  } catch (error) {
    // The library's message is not passed on, as it can quote the token.
    if (error instanceof jwt.TokenExpiredError) throw invalid('has expired');
    if (error instanceof jwt.NotBeforeError) throw invalid('is not valid yet (nbf)');
    throw invalid('is not a well-formed JWT signed with HS256 and edge.api.jwt_secret');
  }
}

function invalid(why: string): ExplainedRefusal {
  return new ExplainedRefusal('api_token', `the token ${why}`, challenge(', error="invalid_token"'));
}

/** RFC 6750 §3. */
function challenge(details = ''): Record<string, string> {
  return { 'WWW-Authenticate': `Bearer realm="fdfs-edge"${details}` };
}
