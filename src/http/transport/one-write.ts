// Most replies are small and at hand. They leave in one system call, with no promise made.
import { Frame } from '../frame.js';
import type { BodyPart, Reply } from '../reply.js';
import type { Request } from '../request.js';
import { CHUNK_BYTES } from './body.js';
import type { Connection } from './connection.js';
import { rawWriter, sendReply } from './send.js';

/** For a body that has no frame of its own. It is sent or copied before anything else can run. */
const scratch = new Frame(CHUNK_BYTES, 8192);

/** Gives the body's length if all was written at once, for the caller to record. Otherwise it records the exchange itself. */
export function writeReply(
  connection: Connection,
  request: Request,
  reply: Reply,
  keepAlive: boolean,
  date: string,
): number | Promise<void> {
  const frame = reply.frame && reply.frame.stamp(reply, date, keepAlive) >= 0 ? reply.frame : scratch;
  const bodyBytes = request.method === 'HEAD' ? 0 : frame === scratch ? gather(reply.body) : frame.size;
  const start = bodyBytes < 0 ? -1 : frame.stamp(reply, date, keepAlive);
  if (start < 0) return sendReply(connection, request, reply, rawWriter(connection, keepAlive));
  reply.release?.();

  const end = frame.bodyStart + bodyBytes;
  const reached = start + connection.writeNow(frame.buffer, start, end);
  if (reached === end) return bodyBytes;

  // The next request may overwrite a frame's head, and all of the scratch frame.
  const stableFrom = frame === scratch ? end : Math.max(reached, frame.bodyStart);
  const rest: Buffer[] = [Buffer.from(frame.buffer.subarray(reached, stableFrom))];
  for (let at = stableFrom; at < end; at += CHUNK_BYTES)
    rest.push(frame.buffer.subarray(at, Math.min(end, at + CHUNK_BYTES)));
  return sendRest(connection, request, reply, rest, reached - frame.bodyStart);
}

/** Copies a body into the scratch frame and gives its length, or -1 if it is too large or would need a wait. */
function gather(parts: readonly BodyPart[]): number {
  let length = 0;
  for (const part of parts) {
    if (length + part.length > CHUNK_BYTES) return -1;
    if (Buffer.isBuffer(part)) {
      scratch.body.set(part, length);
    } else {
      if (
        !('file' in part) ||
        !part.file.readNow(scratch.body.subarray(length, length + part.length), part.offset)
      )
        return -1;
      if (part.guard && !part.guard.holdsNow()) return -1;
    }
    length += part.length;
  }
  return length;
}

/** `bytesSent` is negative while part of the head is left. */
async function sendRest(
  connection: Connection,
  request: Request,
  reply: Reply,
  rest: Buffer[],
  bytesSent: number,
): Promise<void> {
  let error: unknown;
  try {
    for (const piece of rest) {
      await connection.write(piece);
      bytesSent += piece.length;
    }
  } catch (cause) {
    error = cause;
  }
  connection.host.handler.record({
    client: connection,
    request,
    reply,
    bytesSent: Math.max(0, bytesSent),
    endedAt: performance.now(),
    error,
  });
}
