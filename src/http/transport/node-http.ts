import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import { Duplex } from 'node:stream';
import { ClientGone, ExplainedRefusal, Refusal } from '../refusal.js';
import type { Request, RequestHeaders } from '../request.js';
import type { AwaitedInput, Connection, Transport } from './connection.js';
import { checkHead, headTooLarge, refusalForParseError } from './head-checks.js';
import { IncomingBody } from './incoming-body.js';
import { RequestFeeder } from './request-feeder.js';
import { sendContinue, sendReply } from './send.js';

/** The most of an unwanted body that is read in order to keep its connection. */
const MAX_SKIPPED_BYTES = 1024 * 1024;

/** Makes transports that read all of HTTP/1.x through one `http.Server`, which itself never listens. */
export function nodeHttpTransports(maxHeadBytes: number): (connection: Connection) => Transport {
  // Timeouts are the connection's, so that they are the same in both transports.
  const server = http.createServer({
    maxHeaderSize: maxHeadBytes,
    requireHostHeader: false,
    keepAliveTimeout: 0,
  });
  server.maxHeadersCount = 0;
  const owner = (socket: Duplex): NodeHttp => socket as NodeHttp;
  server.on('request', (incoming, response) => owner(incoming.socket).begin(incoming, response));
  server.on('checkContinue', (incoming, response) => {
    owner(incoming.socket).awaitsContinue = true;
    owner(incoming.socket).begin(incoming, response);
  });
  server.on('checkExpectation', (incoming: IncomingMessage, response: ServerResponse) => {
    owner(incoming.socket).begin(
      incoming,
      response,
      new Refusal('expectation', 'the Expect header is not 100-continue'),
    );
  });
  server.on('connect', (_, socket) => {
    owner(socket).reject(new Refusal('method', 'CONNECT is not served', { Allow: 'GET, HEAD' }));
  });
  server.on('clientError', (error, socket) =>
    owner(socket).reject(refusalForParseError(error, maxHeadBytes)),
  );

  return (connection) => {
    const transport = new NodeHttp(connection);
    server.emit('connection', transport);
    return transport;
  };
}

/**
 * A stream that node:http takes for the socket, and that shows it one request at a time. With the real socket,
 * node:http would parse and hold every pipelined request, and would refuse a bad one before the earlier ones were
 * answered. node:http only parses: what it writes is dropped, and replies are sent by the same code as the lane's.
 */
class NodeHttp extends Duplex implements Transport {
  /** Whether the client is holding its body back until it gets `100 Continue`. */
  awaitsContinue = false;

  readonly #feeder = new RequestFeeder();
  /** The request being read or answered. */
  #incoming: IncomingMessage | undefined;
  /** Its body, until the reply is ready. */
  #body: IncomingBody | undefined;
  #isHeld = false;
  /** The value of `feeder.taken` past which an unwanted body is no longer read. */
  #skipUntil = Infinity;
  #answering = false;
  /** Set once `100 Continue` is on its way, since the reply must follow it. */
  #continued: Promise<void> | undefined;

  constructor(private readonly connection: Connection) {
    super();
  }

  receive(buffer: Buffer, length: number): void {
    this.#feeder.add(buffer.subarray(0, length));
    this.advance();
    this.#feeder.keepRest();
  }

  advance(): void {
    const { connection } = this;
    while (connection.open) {
      if (this.#incoming?.complete) {
        if (this.#answering) return this.#feeder.isEmpty ? undefined : connection.holdInput();
        this.#incoming = undefined;
        this.#skipUntil = Infinity;
        this.#feeder.expectHead();
      }
      // node:http's own size limit counts neither separators nor padding, so ours is applied
      // here. node:http still sees every byte within our limit, so that a head which is both
      // malformed and too large gets the same answer however it is split into packets.
      const { maxHeadBytes } = connection.server.limits;
      const room = this.#incoming ? Infinity : maxHeadBytes - this.#feeder.taken;
      if (room <= 0 && !this.#feeder.isEmpty) return this.reject(headTooLarge(maxHeadBytes));
      const piece = this.#feeder.next(room);
      if (!piece) return this.#answering ? this.#paceBody() : connection.needInput(this.#awaitedInput());
      if (this.#feeder.taken > this.#skipUntil) return this.#stopReading();
      this.emit('data', piece);
      this.#passBodyOn();
    }
  }

  #awaitedInput(): AwaitedInput {
    return this.#incoming ? 'body' : this.#feeder.hasRequestLine ? 'head' : 'request';
  }

  begin(incoming: IncomingMessage, response: ServerResponse, refusal = checkHead(incoming)): void {
    const { connection } = this;
    const { handler } = connection.server;
    this.#incoming = incoming;
    this.#answering = true;
    this.#body = this.#bodyOf(incoming);
    if (!this.#body) incoming.resume();
    const request: Request = {
      method: incoming.method ?? '',
      target: incoming.url ?? '',
      httpVersion: incoming.httpVersion,
      headers: incoming.headers as RequestHeaders,
      client: connection,
      body: this.#body,
      receivedAt: performance.now(),
    };
    this.#feeder.expectBody(this.#body?.length ?? 0);
    connection.markBusy();

    const reply = refusal ? handler.refuse(refusal, connection, request) : handler.handle(request);
    void Promise.resolve(reply).then(async (ready) => {
      const keepAlive =
        this.#dropBody() && response.shouldKeepAlive && !refusal && connection.mayKeepAlive(request);
      await this.#continued;
      await sendReply(connection, request, ready, keepAlive);
      // node:http reads the next request only after a response of its own that keeps the connection.
      response.writeHead(204, { Connection: 'keep-alive' }).end(() => this.#finish(keepAlive));
    });
  }

  /** The bytes are not HTTP, or a body is malformed or will never be whole. */
  reject(refusal: Refusal): void {
    // A request whose body turns out bad gets its answer from the handler.
    if (!this.#incoming) return this.connection.refuseHead(refusal);
    this.#passBodyOn();
    const { reason, message } = refusal;
    this.#body?.end(reason === 'bad_request' ? new ExplainedRefusal(reason, message) : refusal);
    this.#stopReading();
  }

  hungUp(): void {
    this.#body?.end(new ClientGone(false));
    this.destroy();
  }

  #bodyOf({ headers }: IncomingMessage): IncomingBody | undefined {
    const length = headers['transfer-encoding'] ? undefined : Number(headers['content-length'] ?? 0);
    if (length === 0) return undefined;
    return new IncomingBody(length, {
      opened: () => {
        if (this.awaitsContinue) this.#continued = sendContinue(this.connection);
        this.awaitsContinue = false;
        // The handler may be running inside the parser, with bytes of the body still to be fed.
        queueMicrotask(() => this.#paceBody());
      },
      emptied: () => {
        if (this.#isHeld) this.#paceBody();
      },
    });
  }

  /** node:http has copied these bytes, so the handler may keep them. */
  #passBodyOn(): void {
    const [incoming, body] = [this.#incoming, this.#body];
    if (!incoming || !body) return;
    for (let chunk; (chunk = incoming.read() as Buffer | null);) body.add(chunk);
    if (!incoming.complete) return;
    body.end('complete');
    this.connection.markBusy();
  }

  /** Applies backpressure to the body. The client's timeout runs only while the client is free to send. */
  #paceBody(): void {
    const { connection } = this;
    if (!this.#body || this.#incoming?.complete || !connection.open) return;
    this.#isHeld = this.#body.isFull;
    if (this.#isHeld) {
      connection.markBusy();
      connection.holdInput();
    } else if (this.#body.isOpen) {
      connection.needUpload();
    }
  }

  /** Discards the unread body once the reply is ready. Returns whether the connection can be kept at little cost. */
  #dropBody(): boolean {
    const body = this.#body;
    // A client that was not told to continue may or may not send its body.
    if (!body) return !this.awaitsContinue;
    body.discard();
    this.#body = undefined;
    this.#isHeld = false;
    this.#skipUntil = this.#feeder.taken + MAX_SKIPPED_BYTES;
    this.#incoming?.resume();
    this.connection.markBusy();
    const isCostly = this.awaitsContinue || this.#feeder.bodyBytesLeft > MAX_SKIPPED_BYTES;
    if (isCostly) this.#stopReading();
    else if (!this.#incoming?.complete) this.connection.resumeInput();
    // If nobody read the body, an error in it may arrive before or after the reply.
    // The reply must be the same either way.
    return !isCostly && (this.connection.open || !body.isOpen);
  }

  #stopReading(): void {
    this.connection.ignoreInput();
    if (this.#answering) this.connection.markBusy();
    else this.#close();
  }

  #finish(keepAlive: boolean): void {
    this.#answering = false;
    if (keepAlive && this.connection.open) this.advance();
    else this.#close();
  }

  #close(): void {
    this.connection.close(this.#incoming?.complete === false);
  }

  override _read(): void {}

  override _write(_chunk: unknown, _encoding: string, done: () => void): void {
    done();
  }
}
