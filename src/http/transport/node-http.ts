import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import { Duplex } from 'node:stream';
import { currentHttpDate } from '../date.js';
import { ExplainedRefusal, Refusal } from '../refusal.js';
import type { Reply } from '../reply.js';
import type { Request, RequestHeaders } from '../request.js';
import { ClientGone, type AwaitedInput, type Connection, type Transport } from './connection.js';
import { checkHead, headTooLarge, refusalFor } from './head-checks.js';
import { IncomingBody } from './incoming-body.js';
import { RequestFeeder } from './request-feeder.js';
import { refuseHead, sendReply, type ReplyWriter } from './send.js';

/** The most of an unwanted body that is read in order to keep its connection. */
const MAX_SKIPPED_BYTES = 1024 * 1024;

/** Makes transports that speak all of HTTP/1.x through one `http.Server`, which itself never listens. */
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
  server.on('clientError', (error, socket) => owner(socket).reject(refusalFor(error, maxHeadBytes)));

  return (connection) => {
    const transport = new NodeHttp(connection);
    server.emit('connection', transport);
    return transport;
  };
}

/**
 * Stands in for the socket, and shows node:http one request at a time. Given the real socket it
 * would parse and hold every request that a client sends ahead, and refuse a bad one out of turn.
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
  /** By the feeder's count. */
  #skipUntil = Infinity;
  #answering = false;
  #writeFailure: unknown;

  constructor(private readonly connection: Connection) {
    super();
  }

  receive(length: number, buffer: Buffer): void {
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
      const piece = this.#feeder.next();
      if (!piece) return this.#answering ? this.#paceBody() : connection.needInput(this.#awaitedInput());
      // node:http's own limit counts neither separators nor padding.
      const { maxHeadBytes } = connection.host.limits;
      if (!this.#incoming && this.#feeder.taken > maxHeadBytes)
        return this.reject(headTooLarge(maxHeadBytes));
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
    const { handler } = connection.host;
    this.#incoming = incoming;
    this.#answering = true;
    this.#body = this.#bodyOf(incoming, response);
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
    connection.beginExchange();

    const reply = refusal ? handler.refuse(refusal, connection, request) : handler.handle(request);
    void Promise.resolve(reply).then(async (ready) => {
      const keepAlive =
        this.#dropBody() && response.shouldKeepAlive && !refusal && connection.mayKeepAlive(request);
      await sendReply(connection, request, ready, this.#writerFor(response, keepAlive));
      response.end(() => this.#finish(keepAlive));
    });
  }

  /** The bytes are not HTTP, or a body is malformed or will never be whole. */
  reject(refusal: Refusal): void {
    // A request whose body turns out bad gets its answer from the handler.
    if (!this.#incoming) return refuseHead(this.connection, refusal);
    this.#passBodyOn();
    const { reason, message } = refusal;
    this.#body?.end(reason === 'bad_request' ? new ExplainedRefusal(reason, message) : refusal);
    this.#stopReading();
  }

  hungUp(): void {
    this.#body?.end(new ClientGone(false));
    this.destroy();
  }

  #bodyOf({ headers }: IncomingMessage, response: ServerResponse): IncomingBody | undefined {
    const length = headers['transfer-encoding'] ? undefined : Number(headers['content-length'] ?? 0);
    if (length === 0) return undefined;
    return new IncomingBody(length, {
      opened: () => {
        if (this.awaitsContinue) response.writeContinue();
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
    this.connection.beginExchange();
  }

  /** The client's clock runs only while it is free to send. */
  #paceBody(): void {
    const { connection } = this;
    if (!this.#body || this.#incoming?.complete || !connection.open) return;
    this.#isHeld = this.#body.isFull;
    if (this.#isHeld) {
      connection.beginExchange();
      connection.holdInput();
    } else if (this.#body.isOpen) {
      connection.needUpload();
    }
  }

  /** Called when the reply is ready. Says whether the next request can be reached at little cost. */
  #dropBody(): boolean {
    const body = this.#body;
    // A client that was not told to continue may or may not send its body.
    if (!body) return !this.awaitsContinue;
    body.discard();
    this.#body = undefined;
    this.#isHeld = false;
    this.#skipUntil = this.#feeder.taken + MAX_SKIPPED_BYTES;
    this.#incoming?.resume();
    this.connection.beginExchange();
    if (this.awaitsContinue || this.#feeder.bodyBytesLeft > MAX_SKIPPED_BYTES) this.#stopReading();
    else if (!this.#incoming?.complete) this.connection.resumeInput();
    return this.connection.open;
  }

  #stopReading(): void {
    this.connection.ignoreInput();
    if (this.#answering) this.connection.beginExchange();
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

  #writerFor(response: ServerResponse, keepAlive: boolean): ReplyWriter {
    const write = (chunk: Buffer): Promise<void> =>
      new Promise((resolve, reject) => {
        if (this.destroyed) return reject(new ClientGone(false));
        response.write(chunk, (error) => {
          if (this.#writeFailure ?? error) reject((this.#writeFailure as Error) ?? new ClientGone(false));
          else resolve();
        });
      });
    const start = (reply: Reply, chunk: Buffer | undefined): Promise<void> => {
      const connection = keepAlive ? 'keep-alive' : 'close';
      response.writeHead(reply.status, { ...reply.headers, Date: currentHttpDate(), Connection: connection });
      return chunk ? write(chunk) : Promise.resolve();
    };
    return { write, start, startDirect: (reply) => start(reply, Buffer.alloc(0)) };
  }

  override _read(): void {}

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    this.connection
      .write(...chunks.map(({ chunk }) => chunk))
      .catch((error: unknown) => (this.#writeFailure = error))
      .finally(done);
  }
}
