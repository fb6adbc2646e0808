import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { Refusal } from '../refusal.js';
import type { BodyPart, ByteStream, FileExtent, ReadableFile } from '../reply.js';

/** The size of the pieces in which a body in memory is given out. */
export const CHUNK_BYTES = 64 * 1024;

/** The most that one download sends before it lets other connections have the event loop. */
export const YIELD_EVERY_BYTES = 1024 * 1024;

function shrank({ path }: ReadableFile): Refusal {
  return new Refusal('unreadable', `${path} shrank while it was being sent`);
}

/** Reads a part's bytes on demand. A chunk's buffer may be reused as soon as the next chunk is asked for. */
export function chunksOf(part: BodyPart): Iterable<Buffer> | AsyncIterable<Buffer> {
  if (Buffer.isBuffer(part)) return piecesOf(part);
  return 'file' in part ? readExtent(part) : readStream(part);
}

function* piecesOf(bytes: Buffer): Iterable<Buffer> {
  for (let offset = 0; offset < bytes.length; offset += CHUNK_BYTES)
    yield bytes.subarray(offset, offset + CHUNK_BYTES);
}

/** A few downloads get large buffers, which are quick. The rest get small ones, so that a crowd of slow clients costs little. */
const LARGE_BUFFER_BYTES = 256 * 1024;
const SMALL_BUFFER_BYTES = 16 * 1024;
/** The large buffers that are not in use. Each is allocated when it is first needed. */
const largeBuffers: (Buffer | undefined)[] = Array<undefined>(32).fill(undefined);

async function* readExtent({ file, offset, length }: FileExtent): AsyncIterable<Buffer> {
  const isLarge = length > SMALL_BUFFER_BYTES && largeBuffers.length > 0;
  const buffer = isLarge
    ? (largeBuffers.pop() ?? Buffer.allocUnsafe(LARGE_BUFFER_BYTES))
    : Buffer.allocUnsafe(Math.min(length, SMALL_BUFFER_BYTES));
  try {
    for (let done = 0; done < length; done += buffer.length) {
      if (done > 0 && done % YIELD_EVERY_BYTES === 0) await yieldToEventLoop();
      const chunk = buffer.subarray(0, length - done);
      if ((await file.read(chunk, offset + done)) < chunk.length) throw shrank(file);
      yield chunk;
    }
  } finally {
    if (isLarge) largeBuffers.push(buffer);
  }
}

/** Checks a stream against the length already sent in the head. Any extra bytes would corrupt the next reply. */
async function* readStream(stream: ByteStream): AsyncIterable<Buffer> {
  let remaining = stream.length;
  for await (const chunk of await stream.open()) {
    remaining -= chunk.length;
    if (remaining < 0) break;
    yield chunk;
  }
  if (remaining !== 0)
    throw new Refusal('unreadable', `a stream did not send the ${stream.length} bytes it promised`);
}
