import type { Eventual } from '../../util/eventual.js';
import { currentHttpDate } from '../date.js';
import type { Reply } from '../reply.js';
import type { Request } from '../request.js';
import type { Connection, Transport } from './connection.js';
import { LaneParser } from './lane-parser.js';
import { writeReply } from './one-write.js';
import type { Player, Rounds } from './rounds.js';

/** Each fragment has the head scanned again, so one that comes in more goes to node:http. */
const MAX_FRAGMENTS = 32;

/** The fast lane: plain GET and HEAD on a raw socket. Anything else goes to `fallback`, for good. */
export class Lane implements Transport, Player {
  window = -1;
  readonly #parser = new LaneParser();
  /** Received and not yet answered, one character per byte. */
  #pending = '';
  #fragments = 0;
  #busy = false;

  // The exchange under way.
  #request: Request | undefined;
  #reply: Eventual<Reply> | undefined;
  #asksToClose = false;
  #keepAlive = true;
  /** The body's length if the reply has been written, or else a promise that it will be, and recorded. */
  #written: Eventual<number | void> = 0;

  constructor(
    private readonly connection: Connection,
    private readonly rounds: Rounds,
    private readonly fallback: (connection: Connection) => Transport,
  ) {}

  receive(length: number, buffer: Buffer): void {
    this.#pending += buffer.toString('latin1', 0, length);
    if (this.#busy) this.connection.holdInput();
    else this.advance();
  }

  advance(): void {
    if (this.#busy) return;
    if (this.#pending === '') return this.connection.needInput('request');
    this.#busy = true;
    this.rounds.join(this);
  }

  decide(now: number): void {
    const { connection } = this;
    if (!connection.open) return;
    const { handler, limits } = connection.host;
    const head = this.#parser.parse(this.#pending, handler.headerNames, limits.maxHeadBytes);
    if (typeof head === 'string') return this.#waitOrHandOver(head);

    const { method, target, fields } = head;
    this.#pending = this.#pending.slice(head.length);
    this.#fragments = 0;
    this.#request = {
      method,
      target,
      httpVersion: fields.httpVersion,
      headers: fields.headers,
      client: connection,
      receivedAt: now,
    };
    this.#asksToClose = !fields.keepAlive;
    this.#keepAlive = fields.keepAlive && connection.mayKeepAlive(this.#request);
    connection.beginExchange();
    this.#reply = handler.handle(this.#request);
  }

  write(date: string): void {
    const request = this.#request;
    const reply = this.#reply;
    if (!request || !reply) return;
    this.#written =
      reply instanceof Promise
        ? this.#writeLater(request, reply)
        : writeReply(this.connection, request, reply, this.#keepAlive, date);
  }

  settle(now: number): void {
    const request = this.#request;
    const written = this.#written;
    if (!request) return;
    if (written instanceof Promise) return void written.then(() => this.#finish());
    this.#record(request, this.#reply as Reply, written as number, now);
    this.#finish();
  }

  async #writeLater(request: Request, coming: Promise<Reply>): Promise<void> {
    const reply = await coming;
    const bytesSent = await writeReply(this.connection, request, reply, this.#keepAlive, currentHttpDate());
    if (bytesSent !== undefined) this.#record(request, reply, bytesSent, performance.now());
  }

  #record(request: Request, reply: Reply, bytesSent: number, endedAt: number): void {
    this.connection.host.handler.record({ client: this.connection, request, reply, bytesSent, endedAt });
  }

  #finish(): void {
    this.#request = this.#reply = undefined;
    this.#busy = false;
    if (this.#keepAlive) this.advance();
    // A client that asked for this and has sent nothing more leaves nothing to linger for.
    else if (this.#asksToClose && this.#pending === '') this.connection.destroy();
    else this.connection.close();
  }

  #waitOrHandOver(verdict: 'incomplete' | 'other'): void {
    const { connection } = this;
    this.#busy = false;
    if (verdict === 'incomplete' && ++this.#fragments <= MAX_FRAGMENTS) return connection.needInput('head');
    const unread = Buffer.from(this.#pending, 'latin1');
    connection.transport = this.fallback(connection);
    connection.transport.receive(unread.length, unread);
  }
}
