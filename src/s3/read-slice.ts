import type { Slice } from '../http/range.js';
import type { Answer, Bucket } from './bucket.js';
import { failureOfConnection, S3Failure, unusable } from './failure.js';
import { exactBody } from './response-body.js';
import { pauseAfter } from './retry.js';
import { extentOf, type Version, versionIn } from './version.js';

export function holds(answer: Answer, { offset, length }: Slice): boolean {
  const extent = extentOf(answer);
  return extent.offset === offset && extent.length === length;
}

/**
 * Exactly these bytes of this version, or an error. `begun` is an answer that already holds them.
 * A body that breaks off is resumed, since S3 hangs up on a reader who pauses, as a video's viewer does.
 */
export async function* readSlice(
  bucket: Bucket,
  version: Version,
  slice: Slice,
  signal?: AbortSignal,
  begun?: Answer,
): AsyncIterable<Buffer> {
  const { retries, timeoutMs } = bucket.rules;
  let { offset, length } = slice;
  for (let failures = 0; length > 0; begun = undefined) {
    const { body } = begun ?? (await fetchSlice(bucket, version, { offset, length }, signal));
    try {
      for await (const chunk of exactBody(body, length, timeoutMs)) {
        offset += chunk.length;
        length -= chunk.length;
        failures = 0;
        yield chunk;
      }
    } catch (error) {
      signal?.throwIfAborted();
      if (failures >= retries) throw failureOfConnection(bucket.rules, error);
      await pauseAfter(failures++, signal);
    }
  }
}

async function fetchSlice(
  bucket: Bucket,
  version: Version,
  slice: Slice,
  signal?: AbortSignal,
): Promise<Answer> {
  const { key } = version;
  const changed = (): S3Failure => new S3Failure('s3_failed', 'the object changed while it was being read');
  const headers = {
    range: `bytes=${slice.offset}-${slice.offset + slice.length - 1}`,
    'if-match': version.headers.etag!,
  };
  const answer = await bucket.open({ method: 'GET', key, headers, signal }).catch((error: unknown) => {
    throw error instanceof S3Failure && error.answered === 412 ? changed() : error;
  });
  try {
    // Not every server heeds If-Match.
    const { etag, size } = versionIn(key, answer);
    if (etag !== version.etag || size !== version.size) throw changed();
    if (!holds(answer, slice)) throw unusable('it holds another range than was asked for');
    return answer;
  } catch (error) {
    answer.body.destroy();
    throw error;
  }
}
