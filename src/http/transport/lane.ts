import type { Eventual } from '../../util/eventual.js';
import { currentHttpDate } from '../date.js';
import { HEADROOM } from '../frame.js';
import type { Reply } from '../reply.js';
import type { Request } from '../request.js';
import { CHUNK_BYTES } from './body.js';
import type { Connection, Transport } from './connection.js';
import { LaneParser, type LaneHead } from './lane-parser.js';
import { rawWriter, sendReply } from './send.js';

/** Each fragment has the head scanned again, so one that comes in more goes to node:http. */
const MAX_FRAGMENTS = 32;

/** The fast lane: plain GET and HEAD on a raw socket. Anything else goes to `fallback`, for good. */
export class Lane implements Transport {
  #parser: LaneParser | undefined;
  /** Received and not yet answered, one character per byte. */
  #pending = '';
  #fragments = 0;
  #busy = false;

  constructor(
    private readonly connection: Connection,
    private readonly fallback: (connection: Connection) => Transport,
  ) {}

  receive(length: number, buffer: Buffer): void {
    this.#pending += buffer.toString('latin1', 0, length);
    if (this.#busy) this.connection.holdInput();
    else this.advance();
  }

  advance(): void {
    const { connection } = this;
    while (!this.#busy && connection.open) {
      if (this.#pending === '') return connection.needInput('request');
      const head = this.#parse();
      if (head === 'incomplete' && ++this.#fragments <= MAX_FRAGMENTS) return connection.needInput('head');
      if (typeof head === 'string') return this.#handOver();
      this.#pending = this.#pending.slice(head.length);
      this.#fragments = 0;
      this.#answer(head);
    }
  }

  #parse(): ReturnType<LaneParser['parse']> {
    const { handler, limits } = this.connection.host;
    if (this.#parser?.headerNames !== handler.headerNames) {
      this.#parser = new LaneParser(handler.headerNames, limits.maxHeadBytes);
    }
    return this.#parser.parse(this.#pending);
  }

  #handOver(): void {
    const unread = Buffer.from(this.#pending, 'latin1');
    this.connection.transport = this.fallback(this.connection);
    this.connection.transport.receive(unread.length, unread);
  }

  #answer({ method, target, headers, keepAlive, isHttp10 }: LaneHead): void {
    const { connection } = this;
    const request = { method, target, headers, client: connection, receivedAt: performance.now() };
    keepAlive &&= connection.mayKeepAlive(isHttp10, target);
    connection.beginExchange();

    const reply = connection.host.handler.handle(request);
    const sending =
      reply instanceof Promise
        ? reply.then((ready) => this.#send(request, ready, keepAlive))
        : this.#send(request, reply, keepAlive);
    if (!sending) {
      if (!keepAlive) connection.close();
      return;
    }
    this.#busy = true;
    void sending.then(() => {
      this.#busy = false;
      if (keepAlive) this.advance();
      else connection.close();
    });
  }

  #send(request: Request, reply: Reply, keepAlive: boolean): Eventual<void> {
    const { connection } = this;
    const { frame } = reply;
    const start = frame ? frame.stamp(reply, currentHttpDate(), keepAlive) : -1;
    if (!frame || start < 0) return sendReply(connection, request, reply, rawWriter(connection, keepAlive));

    const end = request.method === 'HEAD' ? HEADROOM : frame.buffer.length;
    const reached = start + connection.writeNow(frame.buffer, start, end);
    if (reached < end) return this.#sendRest(request, reply, frame.buffer, reached, end);
    connection.host.handler.record({ client: connection, request, reply, bytesSent: end - HEADROOM });
  }

  /** Goes on from `reached` in the frame, once the socket has room. */
  async #sendRest(
    request: Request,
    reply: Reply,
    frame: Buffer,
    reached: number,
    end: number,
  ): Promise<void> {
    const { connection } = this;
    let bytesSent = Math.max(0, reached - HEADROOM);
    let error: unknown;
    try {
      // What is left of the head is copied, because the next request for this file may overwrite it.
      let head = Buffer.from(frame.subarray(reached, HEADROOM));
      do {
        const piece = frame.subarray(HEADROOM + bytesSent, Math.min(end, HEADROOM + bytesSent + CHUNK_BYTES));
        await connection.write(head, piece);
        head = head.subarray(0, 0);
        bytesSent += piece.length;
      } while (HEADROOM + bytesSent < end);
    } catch (cause) {
      error = cause;
    }
    connection.host.handler.record({ client: connection, request, reply, bytesSent, error });
  }
}
