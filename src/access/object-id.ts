import type { S3Rules } from '../config/opt-in/s3.js';
import { ExplainedRefusal, Refusal } from '../http/refusal.js';
import { exactPath } from '../http/target.js';
import { whyNotAKey } from '../util/object-key.js';

export const S3_ID_PREFIX = 's3:';

export interface ObjectId {
  /** `s3:KEY` or `s3:BUCKET/KEY`, which a JWT names. */
  readonly text: string;
  /** All that follows `s3:`. Only the settings tell whether it starts with a bucket: see `locateObject`. */
  readonly key: string;
  readonly group: 's3';
  /** `s3/` and `key`, which an md5 token signs. */
  readonly logicName: string;
  /** In lower case, without the dot. */
  readonly extension: string;
}

/** The URL path of an object: percent-encoded, and without the first slash. */
export function objectPath({ logicName }: ObjectId): string {
  return logicName.split('/').map(encodeURIComponent).join('/');
}

/** From a URL or path that starts with `s3/`. @throws Refusal */
export function objectInUrl(target: string): ObjectId {
  const key = exactPath(target).replace(/^\/*s3\//, '');
  if (key.endsWith('/') && !whyNotAKey(key.slice(0, -1)))
    throw new Refusal('not_found', 'the URL names a folder, and folders are not listed');
  return parseObjectId(key);
}

/** `key` is text, with no percent-encoding left. @throws Refusal */
export function parseObjectId(key: string): ObjectId {
  const why = whyNotAKey(key);
  if (why) throw new Refusal('bad_id', `the S3 key ${why}`);
  const extension = /\.([^./]+)$/.exec(key)?.[1]?.toLowerCase() ?? '';
  return { text: S3_ID_PREFIX + key, key, group: 's3', logicName: `s3/${key}`, extension };
}

/** The bucket that an id's `key` means, and the key there without `edge.s3.prefix`. @throws Refusal */
export function locateObject(
  key: string,
  { buckets, idsNameBucket }: S3Rules,
): { bucket: string; key: string } {
  if (!idsNameBucket) return { bucket: buckets[0]!.bucket, key };
  const [name, ...segments] = key.split('/');
  // This is not a 404. On a 404 the upload API would forget the file, although only the list of buckets has changed.
  if (!buckets.some(({ bucket }) => bucket === name))
    throw new ExplainedRefusal('no_backend', 'the id does not start with a bucket of edge.s3.buckets');
  if (segments.length === 0) throw new ExplainedRefusal('not_found', 'the id names a bucket, and no key');
  return { bucket: name!, key: segments.join('/') };
}
