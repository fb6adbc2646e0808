import { Refusal } from '../http/refusal.js';
import { exactPath } from '../http/target.js';
import { whyNotAKey } from '../util/object-key.js';

export const S3_ID_PREFIX = 's3:';

export interface ObjectId {
  /** `s3:KEY`, which a JWT names. */
  readonly text: string;
  /** Without `edge.s3.prefix`. */
  readonly key: string;
  readonly group: 's3';
  /** `s3/KEY`, which an md5 token signs. */
  readonly logicName: string;
  /** In lower case, without the dot. */
  readonly extension: string;
}

/** Where it is served: percent-encoded, and without the first slash. */
export function objectPath({ logicName }: ObjectId): string {
  return logicName.split('/').map(encodeURIComponent).join('/');
}

/** From a URL or path that starts with `s3/`. @throws Refusal */
export function objectInUrl(target: string): ObjectId {
  return parseObjectId(exactPath(target).replace(/^\/*s3\//, ''));
}

/** `key` is text, with no percent-encoding left. @throws Refusal */
export function parseObjectId(key: string): ObjectId {
  const why = whyNotAKey(key);
  if (why) throw new Refusal('bad_id', `the S3 key ${why}`);
  const extension = /\.([^./]+)$/.exec(key)?.[1]?.toLowerCase() ?? '';
  return { text: S3_ID_PREFIX + key, key, group: 's3', logicName: `s3/${key}`, extension };
}
