import { parseFileId, type FileId } from '../fastdfs/file-id.js';
import { parameter, parseTarget } from '../http/target.js';
import { unixSeconds } from '../util/time.js';
import { objectInUrl, objectPath, parseObjectId, S3_ID_PREFIX } from './object-id.js';
import { checkToken, signedQuery, timestampIn } from './token.js';
import type { TokenVerdict } from './verdict.js';

export interface SignOptions {
  /** `http.anti_steal.secret_key`. A string is taken as UTF-8. */
  readonly secret: string | Uint8Array;
  /** Unix seconds from which the link's lifetime counts. Defaults to now; 0 never expires. */
  readonly timestamp?: number;
  /** Such as `https://img.example.com`. Without it the link is a path. */
  readonly baseUrl?: string;
}

export interface VerifyOptions {
  readonly secret: string | Uint8Array;
  /** `http.anti_steal.token_ttl`. Defaults to 600, as in FastDFS. */
  readonly ttlSeconds?: number;
  /** Unix seconds. Defaults to now. */
  readonly now?: number;
}

/**
 * Makes a link that carries FastDFS's anti-steal token. The id may leave out its group, or be `s3:KEY`.
 *
 * @example signLink('group1/M00/00/00/wKgBBl4WBlKALX-JAAATv4Xjcs8752.jpg', { secret })
 */
export function signLink(
  id: string,
  { secret, timestamp = unixSeconds(), baseUrl = '' }: SignOptions,
): string {
  if (timestampIn(String(timestamp)) !== timestamp)
    throw new RangeError('timestamp must be whole Unix seconds');
  const object = id.startsWith(S3_ID_PREFIX) ? parseObjectId(id.slice(S3_ID_PREFIX.length)) : undefined;
  const query = signedQuery((object ?? anyId(id)).logicName, secretBytes(secret), timestamp);
  return `${baseUrl.replace(/\/$/, '')}/${object ? objectPath(object) : id}?${query}`;
}

/** Checks the token of a URL or path as the server would. Throws if it does not name a file. */
export function verifyLink(
  link: string,
  { secret, ttlSeconds = 600, now = unixSeconds() }: VerifyOptions,
): TokenVerdict {
  const target = link.replace(/#.*/, '');
  const { path, query } = parseTarget(target);
  // A FastDFS group may be named s3.
  const { logicName } = /^s3\/(?!M[\dA-F]{2}\/)/.test(path) ? objectInUrl(target) : anyId(path);
  const rules = { secret: secretBytes(secret), ttlSeconds };
  return checkToken(logicName, parameter(query, 'token'), parameter(query, 'ts'), rules, now);
}

/** A token does not cover the group. */
function anyId(text: string): FileId {
  return parseFileId(text, { defaultGroup: 'any', datedPaths: true });
}

function secretBytes(secret: string | Uint8Array): Buffer {
  if (!secret?.length) throw new TypeError('secret must not be empty');
  return Buffer.from(secret);
}
