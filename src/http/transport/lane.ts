import type { Eventual } from '../../util/eventual.js';
import type { Handler } from '../handler.js';
import type { Reply } from '../reply.js';
import type { Request } from '../request.js';
import type { BatchItem, RequestBatcher } from './batcher.js';
import type { Connection, Transport } from './connection.js';
import type { LaneHead, LaneParser } from './lane-parser.js';
import { finishReply, sendReply, writeReply } from './send.js';

/** The head is parsed again for each fragment, so a head that comes in more fragments than this goes to node:http. */
const MAX_FRAGMENTS = 32;
/** A body of this size and its head fit TCP's initial window, so they are sent without waiting for the client. */
const FIRST_FLIGHT_BYTES = 12 * 1024;

/** What the lanes of one server share. */
export interface LaneServer {
  readonly parser: LaneParser;
  readonly batcher: RequestBatcher;
  /** Gives the transport that takes over a connection. */
  handOver(connection: Connection): Transport;
}

/** The fast lane serves plain GET and HEAD requests. At any other, it gives the connection to node:http for good. */
export class Lane implements Transport, BatchItem {
  /** Received and not yet parsed. */
  #pending: Buffer | undefined;
  #fragments = 0;
  #isFirstRequest = true;

  // The request that is being answered.
  #head: LaneHead | undefined;
  /** The handler for which the head was parsed. A reload may since have installed one that reads other headers. */
  #handler!: Handler;
  #request: Request | undefined;
  #reply: Eventual<Reply> | undefined;
  #keepAlive = true;
  /** The body's length if the reply was written at once. Otherwise a promise of its being sent and recorded. */
  #written: number | Promise<void> = 0;

  constructor(
    private readonly connection: Connection,
    private readonly server: LaneServer,
  ) {}

  receive(buffer: Buffer, length: number): void {
    if (!this.#head && !this.#pending) return this.#read(buffer, length);
    const received = buffer.subarray(0, length);
    this.#pending = Buffer.concat(this.#pending ? [this.#pending, received] : [received]);
    if (this.#head) this.connection.holdInput();
    else this.advance();
  }

  advance(): void {
    if (this.#head) return;
    if (this.#pending) this.#read(this.#pending, this.#pending.length);
    else this.connection.needInput('request');
  }

  decide(now: number): void {
    const { connection } = this;
    if (!connection.open) return;
    const { method, target, httpVersion, headers, keepAlive } = this.#head!;
    this.#request = { method, target, httpVersion, headers, client: connection, receivedAt: now };
    this.#keepAlive = keepAlive && connection.mayKeepAlive(this.#request);
    this.#reply = this.#handler.handle(this.#request);
  }

  write(): void {
    const { connection } = this;
    const request = this.#request;
    const reply = this.#reply;
    if (!request || !reply) return;
    this.#written =
      reply instanceof Promise
        ? this.#writeLater(request, reply)
        : writeReply(connection, request, reply, this.#keepAlive);
  }

  settle(now: number): void {
    const written = this.#written;
    if (!this.#request) return;
    if (typeof written !== 'number') return this.#finishAfter(written);
    finishReply(this.connection, this.#request, this.#reply as Reply, written, now);
    this.#finish();
  }

  /** `bytes` is either all that is pending, or the socket's own buffer. */
  #read(bytes: Buffer, length: number): void {
    const { connection, server } = this;
    if (!connection.open) return;
    const head = server.parser.parse(bytes, length);
    if (head === 'other' || (head === 'incomplete' && ++this.#fragments > MAX_FRAGMENTS)) {
      connection.transport = server.handOver(connection);
      return connection.transport.receive(bytes, length);
    }

    const taken = head === 'incomplete' ? 0 : head.length;
    const rest = taken < length ? bytes.subarray(taken, length) : undefined;
    this.#pending = rest && bytes !== this.#pending ? Buffer.from(rest) : rest;
    if (head === 'incomplete') return connection.needInput('head');
    this.#head = head;
    this.#handler = connection.server.handler;
    this.#fragments = 0;
    connection.markBusy();
    server.batcher.add(this);
  }

  async #writeLater(request: Request, reply: Promise<Reply>): Promise<void> {
    return sendReply(this.connection, request, await reply, this.#keepAlive);
  }

  #finishAfter(sending: Promise<void>): void {
    void sending.then(() => this.#finish());
  }

  #finish(): void {
    // If input arrives after a close, the kernel sends a reset and drops what it has not yet sent. So the close
    // lingers, unless the client asked for it, has sent nothing more, and has been sent the whole reply.
    const isAllSent =
      this.#isFirstRequest && typeof this.#written === 'number' && this.#written <= FIRST_FLIGHT_BYTES;
    const mustLinger = this.#head!.keepAlive || this.#pending !== undefined || !isAllSent;
    this.#head = this.#request = this.#reply = undefined;
    this.#isFirstRequest = false;
    if (this.#keepAlive) this.advance();
    else if (mustLinger) this.connection.close();
    else this.connection.socket.close();
  }
}
