import { Refusal } from '../refusal.js';
import type { BodyPart, ByteStream, FileExtent } from '../reply.js';

/** The most that a download holds in memory while its client is slow. */
export const CHUNK_BYTES = 64 * 1024;

/** The bytes of a part, read as they are asked for. A chunk is valid only until the next one is. */
export function chunksOf(part: BodyPart): Iterable<Buffer> | AsyncIterable<Buffer> {
  if (Buffer.isBuffer(part)) return piecesOf(part);
  return 'file' in part ? readExtent(part) : readStream(part);
}

/** In pieces, since the send timeout is for a client that makes no progress, and not for a slow one. */
function* piecesOf(bytes: Buffer): Iterable<Buffer> {
  for (let offset = 0; offset < bytes.length; offset += CHUNK_BYTES)
    yield bytes.subarray(offset, offset + CHUNK_BYTES);
}

async function* readExtent({ file, offset, length, verify }: FileExtent): AsyncIterable<Buffer> {
  const buffer = Buffer.allocUnsafe(Math.min(length, CHUNK_BYTES));
  for (let done = 0; done < length; done += buffer.length) {
    const chunk = buffer.subarray(0, length - done);
    if ((await file.read(chunk, offset + done)) < chunk.length) {
      throw new Refusal('unreadable', `${file.path} shrank while it was being sent`);
    }
    await verify?.();
    yield chunk;
  }
}

/** Holds a stream to the length already promised, or its bytes would spill into the next reply. */
async function* readStream(stream: ByteStream): AsyncIterable<Buffer> {
  let remaining = stream.length;
  for await (const chunk of await stream.open()) {
    remaining -= chunk.length;
    if (remaining < 0) break;
    yield chunk;
  }
  if (remaining !== 0)
    throw new Refusal('unreadable', `a source did not send the ${stream.length} bytes it promised`);
}
