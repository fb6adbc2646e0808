import { setImmediate as nextTurn } from 'node:timers/promises';
import { Refusal } from '../refusal.js';
import type { BodyPart, ByteStream, FileExtent, ReadableFile } from '../reply.js';

/** The most that a download holds in memory while its client is slow. */
export const CHUNK_BYTES = 64 * 1024;

/** The most that one download sends before it lets other connections have the event loop. */
export const TURN_BYTES = 1024 * 1024;

export function shrank({ path }: ReadableFile): Refusal {
  return new Refusal('unreadable', `${path} shrank while it was being sent`);
}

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

async function* readExtent({ file, offset, length, guard }: FileExtent): AsyncIterable<Buffer> {
  const buffer = Buffer.allocUnsafe(Math.min(length, CHUNK_BYTES));
  for (let done = 0; done < length; done += buffer.length) {
    if (done > 0 && done % TURN_BYTES === 0) await nextTurn();
    const chunk = buffer.subarray(0, length - done);
    if ((await file.read(chunk, offset + done)) < chunk.length) throw shrank(file);
    await guard?.verify();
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
