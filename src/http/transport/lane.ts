import type { Connection, Transport } from './connection.js';
import { LaneParser, type LaneHead } from './lane-parser.js';
import { sendQuickly } from './one-write.js';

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

  #answer({ method, target, headers, keepAlive, httpVersion }: LaneHead): void {
    const { connection } = this;
    const request = {
      method,
      target,
      httpVersion,
      headers,
      client: connection,
      receivedAt: performance.now(),
    };
    keepAlive &&= connection.mayKeepAlive(request);
    connection.beginExchange();

    const reply = connection.host.handler.handle(request);
    const sending =
      reply instanceof Promise
        ? reply.then((ready) => sendQuickly(connection, request, ready, keepAlive))
        : sendQuickly(connection, request, reply, keepAlive);
    if (!(sending instanceof Promise)) {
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
}
