import { type Content, exactly } from '../fastdfs/content.js';
import { Refusal } from '../http/refusal.js';
import type { Bucket, S3Request } from './bucket.js';
import { unusable } from './failure.js';
import { partBytesFor, type Payload, PayloadBuilder, payloadOf } from './payload.js';
import type { Headers } from './sign.js';
import { escapeXml } from './xml.js';

export interface Upload extends Content {
  /** Must be unused, since the object is deleted if the upload's outcome is in doubt. */
  readonly key: string;
  readonly headers: Headers;
}

/** Stores all of the bytes or none. @throws Refusal or ContentError */
export async function uploadObject(bucket: Bucket, { key, headers, size, bytes }: Upload): Promise<void> {
  const partBytes = partBytesFor(size, bucket.rules.partBytes);
  const parts = partsOf({ size, bytes }, partBytes);
  if (size <= partBytes) {
    for await (const payload of parts) await commit(bucket, { method: 'PUT', key, headers, payload });
    return;
  }

  const { value: uploadId } = await bucket.run(
    { method: 'POST', key, query: { uploads: '' }, headers },
    'UploadId',
  );
  const query = { uploadId };
  try {
    const payload = listOf(await sendParts(bucket, key, uploadId, parts));
    const list = { headers: { 'content-type': 'application/xml' }, payload };
    await commit(bucket, { method: 'POST', key, query, ...list, isSlow: true, skipsQueue: true }, 'Key');
  } catch (error) {
    await undo(bucket, { key, query });
    throw error;
  }
}

async function* partsOf(content: Content, partBytes: number): AsyncIterable<Payload> {
  let part = new PayloadBuilder(Math.min(content.size, partBytes));
  let afterPart = content.size - part.room;
  for await (const chunk of exactly(content)) {
    for (let rest = part.add(chunk); rest.length > 0; rest = part.add(rest)) {
      yield part.finish();
      part = new PayloadBuilder(Math.min(afterPart, partBytes));
      afterPart -= part.room;
    }
  }
  yield part.finish();
}

/** Sends each part while the next is gathered, and gives their ETags. */
async function sendParts(
  bucket: Bucket,
  key: string,
  uploadId: string,
  parts: AsyncIterable<Payload>,
): Promise<string[]> {
  const etags: string[] = [];
  const send = async (payload: Payload): Promise<void> => {
    const query = { partNumber: String(etags.length + 1), uploadId };
    const { headers } = await bucket.run({ method: 'PUT', key, query, payload, skipsQueue: true });
    if (!headers.etag) throw unusable('it gives a part no ETag');
    etags.push(headers.etag);
  };
  let sending: Promise<void> | undefined;
  try {
    for await (const payload of parts) {
      await sending;
      sending = send(payload);
      sending.catch(() => {}); // It is awaited only once the next part is ready.
    }
    await sending;
    return etags;
  } finally {
    // A part that is still arriving would survive the abort.
    await sending?.catch(() => {});
  }
}

function listOf(etags: readonly string[]): Payload {
  const parts = etags.map(
    (etag, index) => `<Part><PartNumber>${index + 1}</PartNumber><ETag>${escapeXml(etag)}</ETag></Part>`,
  );
  return payloadOf(Buffer.from(`<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`));
}

/** The request that makes the object. It may have done so even if its answer was lost. */
async function commit(bucket: Bucket, call: S3Request, field?: string): Promise<void> {
  try {
    await bucket.run(call, field);
  } catch (error) {
    if (!(error instanceof Refusal && error.reason === 'overloaded')) await undo(bucket, { key: call.key });
    throw error;
  }
}

/** If this fails too, the first failure is the one to report. */
async function undo(bucket: Bucket, what: Pick<S3Request, 'key' | 'query'>): Promise<void> {
  await bucket.run({ method: 'DELETE', ...what, skipsQueue: true }).catch(() => {});
}
