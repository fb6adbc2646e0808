// Most replies are small and at hand. They leave in one system call, or two for a large file, with no promise made.
import { Frame } from '../frame.js';
import type { BodyPart, Reply } from '../reply.js';
import type { Request } from '../request.js';
import { CHUNK_BYTES, TURN_BYTES } from './body.js';
import type { Connection } from './connection.js';
import { rawWriter, sendReply } from './send.js';
import { suitsSendfile } from './sendfile.js';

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
  if (start < 0) return writeLarge(connection, request, reply, keepAlive, date);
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

/** Starts a file from the page cache at once. Often the socket has room for all of it. */
function writeLarge(
  connection: Connection,
  request: Request,
  reply: Reply,
  keepAlive: boolean,
  date: string,
): number | Promise<void> {
  const { kernel } = connection.host;
  const socket = connection.directFd;
  const extent = reply.body.length === 1 && request.method === 'GET' ? reply.body[0] : undefined;
  const length = Math.min(extent?.length ?? 0, TURN_BYTES);
  const headStart = scratch.stamp(reply, date, keepAlive);
  if (
    headStart < 0 ||
    !kernel ||
    socket === undefined ||
    !suitsSendfile(extent) ||
    !extent.file.isCached(extent.offset, length)
  ) {
    return sendReply(connection, request, reply, rawWriter(connection, keepAlive));
  }

  const head = scratch.buffer.subarray(headStart, scratch.bodyStart);
  const headSent = Math.max(0, kernel.sendMore(socket, head));
  const sent =
    headSent < head.length ? 0 : Math.max(0, kernel.sendfile(socket, extent.file.fd, extent.offset, length));
  if (sent === extent.length) {
    reply.release?.();
    return sent;
  }

  // Whatever stopped these calls is met again, and dealt with, by the ordinary way.
  const rest = {
    ...reply,
    body: [{ ...extent, offset: extent.offset + sent, length: extent.length - sent }],
  };
  const goOn = (): Promise<void> =>
    sendReply(connection, request, rest, rawWriter(connection, keepAlive), sent);
  return headSent < head.length
    ? connection.write(Buffer.from(head.subarray(headSent))).then(goOn, goOn)
    : goOn();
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
