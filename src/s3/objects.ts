import type { ObjectId } from '../access/object-id.js';
import type { S3Rules } from '../config/opt-in/s3.js';
import { isMediaType } from '../config/values.js';
import { planRange, type Slice } from '../http/range.js';
import type { Request } from '../http/request.js';
import type { Representation } from '../http/representation.js';
import { rawParameter } from '../http/target.js';
import type { S3Response, Bucket } from './bucket.js';
import { Buckets } from './buckets.js';
import { S3Failure } from './failure.js';
import { hasSlice, readSlice } from './read-slice.js';
import type { Headers } from './sign.js';
import { headObject, type Version, versionIn } from './version.js';

/** The abort reason for a read that ended normally. Sharing one error saves making a stack trace for each. */
const FINISHED = new Error('the read is over');

/** The buckets, as a source of bytes for the read path. */
export class Objects {
  readonly #buckets: Buckets;

  constructor(rules: S3Rules) {
    this.#buckets = new Buckets(rules);
  }

  /** @throws Refusal */
  async open(id: ObjectId, request: Request): Promise<Representation> {
    const { bucket, key } = this.#buckets.locate(id.key);
    const { gone } = request.client;
    gone.throwIfAborted();
    const reading = new AbortController();
    const release = (): void => {
      gone.removeEventListener('abort', release);
      reading.abort(gone.reason ?? FINISHED);
    };
    gone.addEventListener('abort', release);
    try {
      const { signal } = reading;
      const response = await firstBytes(bucket, key, request, signal);
      const version = response ? versionIn(key, response) : await headObject(bucket, key, signal);
      return { ...describe(version), range: rangesOf(bucket, version, signal, response), release };
    } catch (error) {
      release();
      throw error;
    }
  }

  close(): void {
    this.#buckets.close();
  }
}

async function firstBytes(
  bucket: Bucket,
  key: string,
  request: Request,
  signal: AbortSignal,
): Promise<S3Response | undefined> {
  const headers = likelyFetch(request);
  if (!headers) return undefined;
  return bucket.open({ method: 'GET', key, headers, signal }).catch((error: unknown) => {
    // The right reply then depends on the object's size and validators, which a HEAD will give.
    if (error instanceof S3Failure && error.s3Status === 416) return undefined;
    throw error;
  });
}

/** Streams from the first answer if that holds what is wanted, and fetches any other range when it is read. */
function rangesOf(
  bucket: Bucket,
  version: Version,
  signal: AbortSignal,
  unread: S3Response | undefined,
): Representation['range'] {
  const open = (slice: Slice): AsyncIterable<Buffer> => {
    const opened = unread && hasSlice(unread, slice) ? unread : undefined;
    if (!opened) unread?.body.destroy();
    unread = undefined;
    return readSlice(bucket, version, slice, signal, opened);
  };
  return (offset, length) =>
    length === 0 ? Buffer.alloc(0) : { length, open: () => open({ offset, length }) };
}

/**
 * The headers of the GET that will probably serve the whole request, or undefined if it is better to learn the size and
 * validators first. A wrong guess costs a second fetch, and never a wrong reply.
 */
function likelyFetch({ method, target, headers }: Request): Headers | undefined {
  if (method === 'HEAD') return undefined;
  if (method !== 'GET') return {};
  if (headers['if-none-match'] !== undefined || headers['if-modified-since'] !== undefined) return undefined;
  if (headers.range === undefined) {
    const seeksInFlv = rawParameter(target.slice(target.indexOf('?') + 1), 'start') !== undefined;
    return seeksInFlv ? undefined : {};
  }
  // S3 would answer several ranges, or a malformed one, with the whole object.
  const { kind } = planRange(headers.range, Number.MAX_SAFE_INTEGER, 1);
  if (kind === 'whole') return {};
  return kind === 'slices' && /^bytes=\d{0,15}-\d{0,15}$/.test(headers.range)
    ? { range: headers.range }
    : undefined;
}

function describe({ size, etag, modifiedAt, headers }: Version): Omit<Representation, 'range'> {
  const type = headers['content-type'] ?? '';
  // The first is S3's word for no type. `aws-chunked` is how some SDKs sent the bytes, and not how they are stored.
  const contentType = type !== 'binary/octet-stream' && isMediaType(type) ? type : undefined;
  const codings = (headers['content-encoding'] ?? '')
    .split(',')
    .map((coding) => coding.trim().toLowerCase())
    .filter((coding) => /^[\w-]+$/.test(coding) && coding !== 'identity' && coding !== 'aws-chunked');
  const contentEncoding = codings.join(', ') || undefined;
  return { servedFrom: 's3', size, etag, modifiedAt, changes: false, contentType, contentEncoding };
}
