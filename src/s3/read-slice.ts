import type { Slice } from '../http/range.js';
import type { S3Response, Bucket } from './bucket.js';
import { failureOfConnection, S3Failure, unusable } from './failure.js';
import { exactBody } from './response-body.js';
import { pauseAfter } from './retry.js';
import { extentOf, type Version, versionIn } from './version.js';

export function hasSlice(response: S3Response, { offset, length }: Slice): boolean {
  const extent = extentOf(response);
  return extent.offset === offset && extent.length === length;
}

/**
 * Exactly these bytes of this version, or an error. `opened` is a response that already holds them.
 * A body that breaks off is resumed, since S3 closes an idle connection, as when a viewer pauses a video.
 */
export async function* readSlice(
  bucket: Bucket,
  version: Version,
  slice: Slice,
  signal?: AbortSignal,
  opened?: S3Response,
): AsyncIterable<Buffer> {
  const { retries, timeoutMs } = bucket.rules;
  let { offset, length } = slice;
  for (let failures = 0; length > 0; opened = undefined) {
    const { body } = opened ?? (await fetchSlice(bucket, version, { offset, length }, signal));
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
): Promise<S3Response> {
  const { key } = version;
  const changed = (): S3Failure => new S3Failure('s3_failed', 'the object changed while it was being read');
  const headers = {
    range: `bytes=${slice.offset}-${slice.offset + slice.length - 1}`,
    'if-match': version.headers.etag!,
  };
  const response = await bucket.open({ method: 'GET', key, headers, signal }).catch((error: unknown) => {
    throw error instanceof S3Failure && error.s3Status === 412 ? changed() : error;
  });
  try {
    // Not every server heeds If-Match.
    const { etag, size } = versionIn(key, response);
    if (etag !== version.etag || size !== version.size) throw changed();
    if (!hasSlice(response, slice)) throw unusable('it holds another range than was asked for');
    return response;
  } catch (error) {
    response.body.destroy();
    throw error;
  }
}
