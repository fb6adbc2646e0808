import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import { Duplex } from 'node:stream';
import { currentHttpDate } from '../date.js';
import { Refusal } from '../refusal.js';
import type { Reply } from '../reply.js';
import type { Request, RequestHeaders } from '../request.js';
import { ClientGone, type AwaitedInput, type Connection, type Transport } from './connection.js';
import { checkHead, headTooLarge, refusalFor } from './head-checks.js';
import { RequestFeeder } from './request-feeder.js';
import { refuseHead, sendReply, type ReplyWriter } from './send.js';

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
    // No body is wanted, and a client that was not told to continue may or may not send one.
    response.shouldKeepAlive = false;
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
  readonly #feeder = new RequestFeeder();
  /** The request being read or answered. */
  #incoming: IncomingMessage | undefined;
  #answering = false;
  #writeFailure: unknown;

  constructor(private readonly connection: Connection) {
    super();
  }

  receive(length: number, buffer: Buffer): void {
    this.#feeder.add(buffer.subarray(0, length));
    this.advance();
  }

  advance(): void {
    const { connection } = this;
    while (connection.open) {
      if (this.#incoming?.complete) {
        if (this.#answering) return this.#feeder.isEmpty ? undefined : connection.holdInput();
        this.#incoming = undefined;
        this.#feeder.expectHead();
      }
      const piece = this.#feeder.next();
      if (!piece) return this.#answering ? undefined : connection.needInput(this.#awaitedInput());
      // node:http's own limit counts neither separators nor padding.
      const { maxHeadBytes } = connection.host.limits;
      if (!this.#incoming && this.#feeder.taken > maxHeadBytes)
        return this.reject(headTooLarge(maxHeadBytes));
      this.emit('data', piece);
    }
  }

  #awaitedInput(): AwaitedInput {
    return this.#incoming ? 'body' : this.#feeder.hasRequestLine ? 'head' : 'request';
  }

  begin(incoming: IncomingMessage, response: ServerResponse, refusal = checkHead(incoming)): void {
    const { connection } = this;
    const { handler } = connection.host;
    const request: Request = {
      method: incoming.method ?? '',
      target: incoming.url ?? '',
      httpVersion: incoming.httpVersion,
      headers: incoming.headers as RequestHeaders,
      client: connection,
      receivedAt: performance.now(),
    };
    this.#incoming = incoming.resume();
    this.#answering = true;
    this.#feeder.expectBody(Number(incoming.headers['content-length'] ?? 0));
    connection.beginExchange();

    const keepAlive = response.shouldKeepAlive && !refusal && connection.mayKeepAlive(request);
    const reply = refusal ? handler.refuse(refusal, connection, request) : handler.handle(request);
    void Promise.resolve(reply)
      .then((ready) => sendReply(connection, request, ready, this.#writerFor(response, keepAlive)))
      .then(() => response.end(() => this.#finish(keepAlive)));
  }

  /** The bytes are not HTTP, or a body is malformed. */
  reject(refusal: Refusal): void {
    // A request whose body turns out bad already has its answer.
    if (!this.#incoming) return refuseHead(this.connection, refusal);
    this.connection.ignoreInput();
    if (!this.#answering) this.connection.close();
  }

  hungUp(): void {
    this.destroy();
  }

  #finish(keepAlive: boolean): void {
    this.#answering = false;
    if (keepAlive && this.connection.open) this.advance();
    else this.connection.close();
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
