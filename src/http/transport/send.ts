// Writes replies, for both transports. Most leave at once, in one or two system calls and with no promise made.
import { performance } from 'node:perf_hooks';
import type { Handler } from '../handler.js';
import { writeHead } from '../head.js';
import type { BodyPart, Reply } from '../reply.js';
import type { Client, Request } from '../request.js';
import { YIELD_EVERY_BYTES } from './body.js';
import { burstBytesAt, Pacer } from './pacer.js';
import { pagesOf, Transfer, type WritableConnection } from './transfer.js';

/** What sending needs of a connection. */
export interface ReplyConnection extends Client, WritableConnection {
  readonly server: { readonly handler: Handler; readonly limitRate: number | undefined };
}

/** Holds a head and a small body. It is written to the socket before anything else can run. */
const output = Buffer.allocUnsafeSlow(72 * 1024);
const NO_BODY: readonly BodyPart[] = [];
const CONTINUE = Buffer.from('HTTP/1.1 100 Continue\r\n\r\n');

/** Sends a reply, releases it and records it. It never rejects. */
export async function sendReply(
  connection: ReplyConnection,
  request: Request | undefined,
  reply: Reply,
  keepAlive: boolean,
): Promise<void> {
  const written = writeReply(connection, request, reply, keepAlive);
  if (typeof written !== 'number') return written;
  finishReply(connection, request, reply, written, performance.now());
}

/**
 * If the whole reply can be written at once, returns the body's length, and the caller must then call `finishReply`.
 * Otherwise it returns a promise, and releases and records the reply itself.
 */
export function writeReply(
  connection: ReplyConnection,
  request: Request | undefined,
  reply: Reply,
  keepAlive: boolean,
): number | Promise<void> {
  const { bytes: head, length: headBytes } = writeHead(reply, keepAlive, output);
  const body = request?.method === 'HEAD' ? NO_BODY : reply.body;
  let bodyBytes = 0;
  for (const part of body) bodyBytes += part.length;

  const { limitRate } = connection.server;
  const pacer =
    limitRate !== undefined && bodyBytes > burstBytesAt(limitRate) ? new Pacer(limitRate) : undefined;

  const written = head === output && !pacer ? writeNow(connection, headBytes, body, bodyBytes, keepAlive) : 0;
  if (written === headBytes + bodyBytes && !connection.socket.isFull) return bodyBytes;

  const restOfHead = written < headBytes ? Buffer.from(head.subarray(written, headBytes)) : undefined;
  const transfer = new Transfer(connection, restOfHead, written, written - headBytes, pacer);
  return sendRest(connection, request, reply, keepAlive, transfer);
}

export function finishReply(
  client: ReplyConnection,
  request: Request | undefined,
  reply: Reply,
  bytesSent: number,
  endedAt: number,
  error?: unknown,
): void {
  reply.release?.();
  client.server.handler.record({ client, request, reply, bytesSent, endedAt, error });
}

/** A failure is ignored here, since whoever reads the request's body will find that the client has left. */
export function sendContinue(connection: WritableConnection): Promise<void> {
  return new Transfer(connection, CONTINUE, 0, 0).send(NO_BODY).catch(() => {});
}

/**
 * Writes the head that is in `output`, if the start of the body can follow with no wait. Gives the bytes written.
 * If the connection is to close, the last bytes are held back, so that they share a packet with the FIN.
 */
function writeNow(
  { socket }: WritableConnection,
  headBytes: number,
  body: readonly BodyPart[],
  bodyBytes: number,
  keepAlive: boolean,
): number {
  const extent = body.length === 1 ? body[0]! : undefined;
  const pages = extent && pagesOf(extent, socket);
  if (pages && 'file' in extent) {
    const length = Math.min(extent.length, YIELD_EVERY_BYTES);
    if (!pages.isCached(extent.offset, length)) return 0;
    const written = socket.write(output, headBytes, true);
    if (written < headBytes) return written;
    const isLast = !keepAlive && length === extent.length;
    return written + Math.max(0, socket.sendFile!(pages, extent.offset, length, isLast));
  }
  if (extent && 'file' in extent && extent.file.buffer && socket.writePair) {
    const start = extent.file.bufferOffset! + extent.offset;
    return socket.writePair(output, headBytes, extent.file.buffer, start, extent.length, !keepAlive);
  }
  if (headBytes + bodyBytes > output.length || !gather(body, headBytes)) return 0;
  return socket.write(output, headBytes + bodyBytes, !keepAlive);
}

/** Copies a body into `output`, unless that would need a wait. */
function gather(body: readonly BodyPart[], start: number): boolean {
  for (const part of body) {
    if ('file' in part) {
      if (!part.file.readNow(output, start, part.length, part.offset)) return false;
    } else if (Buffer.isBuffer(part)) {
      output.set(part, start);
    } else {
      return false;
    }
    start += part.length;
  }
  return true;
}

async function sendRest(
  connection: ReplyConnection,
  request: Request | undefined,
  reply: Reply,
  keepAlive: boolean,
  transfer: Transfer,
): Promise<void> {
  let failure: unknown;
  try {
    await transfer.send(request?.method === 'HEAD' ? NO_BODY : reply.body);
  } catch (error) {
    failure = error;
  }
  // The head waits for the first bytes of the body, so that a file which cannot be read is an error status.
  if (failure && !transfer.hasBegun) {
    reply.release?.();
    return sendReply(
      connection,
      request,
      connection.server.handler.refuse(failure, connection, request),
      keepAlive,
    );
  }
  finishReply(connection, request, reply, transfer.bodyBytesSent, performance.now(), failure);
  if (failure) connection.socket.close();
}
