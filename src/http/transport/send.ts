import { currentHttpDate } from '../date.js';
import { formatHead } from '../head.js';
import type { Refusal } from '../refusal.js';
import type { Reply } from '../reply.js';
import type { Request } from '../request.js';
import { chunksOf } from './body.js';
import type { Connection } from './connection.js';
import { sendExtent, suitsSendfile } from './sendfile.js';

/** How a transport writes. Each promise resolves once the kernel has the bytes. */
export interface ReplyWriter {
  /** Writes the head, with the first of the body if there is one. */
  start(reply: Reply, chunk: Buffer | undefined): Promise<void>;
  /** Writes the head of a body that will go straight to the socket. */
  startDirect(reply: Reply): Promise<void> | undefined;
  write(chunk: Buffer): Promise<void>;
}

/**
 * Sends a reply, records it and releases it. The head waits for the first bytes of the body, so
 * that a file which cannot be read is an error status. A later failure can only break the connection.
 */
export async function sendReply(
  connection: Connection,
  request: Request | undefined,
  reply: Reply,
  writer: ReplyWriter,
  /** Set if the head and this many bytes have gone already, and `reply.body` is the rest. */
  sentBefore?: number,
): Promise<void> {
  const { handler, kernel } = connection.host;
  let started = sentBefore !== undefined;
  let bytesSent = sentBefore ?? 0;
  let failure: unknown;
  try {
    for (const part of request?.method === 'HEAD' ? [] : reply.body) {
      if (kernel && suitsSendfile(part) && connection.directFd !== undefined) {
        const begin = (): Promise<void> | undefined =>
          started ? undefined : ((started = true), writer.startDirect(reply));
        await sendExtent(connection, kernel, part, { begin, sent: (bytes) => (bytesSent += bytes) });
        continue;
      }
      for await (const chunk of chunksOf(part)) {
        const written = started ? writer.write(chunk) : writer.start(reply, chunk);
        started = true;
        await written;
        bytesSent += chunk.length;
      }
    }
    if (!started) {
      started = true;
      await writer.start(reply, undefined);
    }
  } catch (error) {
    failure = error;
  }
  reply.release?.();

  if (failure && !started)
    return sendReply(connection, request, handler.refuse(failure, connection, request), writer);
  handler.record({
    client: connection,
    request,
    reply,
    bytesSent,
    endedAt: performance.now(),
    error: failure,
  });
  if (failure) connection.destroy();
}

/** Writes HTTP/1.1 straight to the connection. */
export function rawWriter(connection: Connection, keepAlive: boolean): ReplyWriter {
  const headOf = (reply: Reply): Buffer =>
    Buffer.from(formatHead(reply, currentHttpDate(), keepAlive), 'latin1');
  return {
    start: (reply, chunk) =>
      chunk ? connection.write(headOf(reply), chunk) : connection.write(headOf(reply)),
    startDirect(reply) {
      const [head, socket] = [headOf(reply), connection.directFd];
      const sent = socket === undefined ? 0 : Math.max(0, connection.host.kernel!.sendMore(socket, head));
      return sent < head.length ? connection.write(head.subarray(sent)) : undefined;
    },
    write: (chunk) => connection.write(chunk),
  };
}

/** Answers bytes that are no request, and closes, since there is no telling where the next one starts. */
export function refuseHead(connection: Connection, refusal: Refusal): void {
  connection.beginExchange();
  connection.ignoreInput();
  const reply = connection.host.handler.refuse(refusal, connection);
  void sendReply(connection, undefined, reply, rawWriter(connection, false)).then(() => connection.close());
}
