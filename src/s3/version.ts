import { parseHttpDate } from '../http/date.js';
import type { Slice } from '../http/range.js';
import type { S3Response, Bucket } from './bucket.js';
import { S3Failure, unusable } from './failure.js';
import type { Headers } from './sign.js';

/** An object as it was when S3 answered. */
export interface Version {
  readonly key: string;
  readonly size: number;
  /** Strong, and with its quotes. */
  readonly etag: string;
  /** Unix seconds. */
  readonly modifiedAt: number;
  readonly headers: Headers;
}

const FOLDER_TYPE = /^(?:httpd\/unix-directory|application\/x-directory)(?:;|$)/;

/** Asks for none of the object's bytes. @throws Refusal */
export async function headObject(bucket: Bucket, key: string, signal?: AbortSignal): Promise<Version> {
  try {
    const { headers } = await bucket.run({ method: 'HEAD', key, signal });
    return versionIn(key, { status: 200, headers });
  } catch (error) {
    if (!(error instanceof S3Failure) || error.s3Status === undefined || error.isRetryable) throw error;
  }
  // A HEAD's error has no body, and only the body tells a missing key from a missing bucket, or one 403 from another.
  const response = await bucket.open({ method: 'GET', key, headers: { range: 'bytes=0-0' }, signal });
  response.body.destroy();
  return versionIn(key, response);
}

export function versionIn(key: string, response: Omit<S3Response, 'body'>): Version {
  const { headers } = response;
  if (isFolder(headers)) throw new S3Failure('not_found', 'the key names a folder');
  // Some servers leave the quotes out.
  const tag = /^"?([!#-~]{1,200})"?$/.exec(headers.etag ?? '')?.[1];
  const modifiedAt = parseHttpDate(headers['last-modified'] ?? '');
  if (tag === undefined || modifiedAt === undefined)
    throw unusable(
      'it lacks a strong ETag or a date. Is edge.s3.endpoint S3, with no proxy that compresses?',
    );
  return { key, size: extentOf(response).size, etag: `"${tag}"`, modifiedAt, headers };
}

/** SeaweedFS answers for a folder as for an empty object, but with an empty ETag or a type that says so. */
export function isFolder(headers: Headers): boolean {
  return (
    headers['content-length'] === '0' &&
    (headers.etag === '""' || FOLDER_TYPE.test(headers['content-type'] ?? ''))
  );
}

/** Which bytes an answer holds, and the size of the whole object. */
export function extentOf({ status, headers }: Omit<S3Response, 'body'>): Slice & { size: number } {
  if (status === 206) {
    // The last bytes of an empty object may be given as `0--1/0`.
    const [, first, last, size] =
      /^bytes (\d{1,15})-(-1|\d{1,15})\/(\d{1,15})$/.exec(headers['content-range'] ?? '') ?? [];
    if (size) return { offset: Number(first), length: Number(last) + 1 - Number(first), size: Number(size) };
  } else if (status === 200 && /^\d{1,15}$/.test(headers['content-length'] ?? '')) {
    const size = Number(headers['content-length']);
    return { offset: 0, length: size, size };
  }
  throw unusable('it does not give the size of the object');
}
