import { Readable } from 'node:stream';
import { formatEndpoint, type Endpoint } from '../endpoint.js';
import type { Connection } from './connection.js';
import { badReply, FastDfsError, hasCode } from './errors.js';
import type { Payload } from './payload.js';
import { Pool, type PoolOptions } from './pool.js';
import {
  encodeRequest,
  HEADER_BYTES,
  parseReplyHeader,
  type ReplyHeader,
  type Request,
  Status,
} from './protocol.js';

/** How to read a reply that is small enough to hold. */
export interface ReplyFormat<Result> {
  readonly maxBytes: number;
  readonly parse: (body: Buffer) => Result;
}

export const EMPTY_REPLY: ReplyFormat<void> = { maxBytes: 0, parse: () => undefined };

/** The body that a streamed reply must have: `skip` bytes to throw away, then `length` (at least one) to keep. */
interface StreamFormat {
  readonly skip: number;
  readonly length: number;
}

interface OpenReply extends ReplyHeader {
  readonly connection: Connection;
}

const MEANINGS: Record<number, string> = {
  [Status.EXISTS]: ' (it exists already)',
  [Status.NO_SPACE]: ' (no space left)',
};
const PING = encodeRequest({ command: 'ping' });
/**
 * Keep-alives are timed by our own timeout.
 * The daemon's is not known, but sites tend to give every program the same one.
 */
const KEEP_ALIVES_PER_TIMEOUT = 5;

/** Sends requests to one tracker or daemon. Every error from here names the server and the command. */
export class RemoteServer {
  readonly #name: string;
  readonly #pool: Pool;
  readonly #keepAliveMs: number;

  constructor(role: string, endpoint: Endpoint, options: PoolOptions) {
    this.#name = `${role} ${formatEndpoint(endpoint)}`;
    this.#pool = new Pool(endpoint, options);
    this.#keepAliveMs = options.networkTimeoutMs / KEEP_ALIVES_PER_TIMEOUT;
  }

  /** For a request that changes nothing. */
  call<Result>(request: Request, format: ReplyFormat<Result>, signal?: AbortSignal): Promise<Result> {
    const send = (): Promise<OpenReply> => this.#send(encodeRequest(request), signal);
    return this.#roundTrip(request, send, (reply) => this.#readWhole(reply, format));
  }

  /** Sends `request`, followed by `payload`, at most once. After CONNECT_FAILED or CONNECT_TIMEOUT, none was sent. */
  change<Result>(request: Request, format: ReplyFormat<Result>, payload?: Payload): Promise<Result> {
    const send = (): Promise<OpenReply> => this.#sendOnce(encodeRequest(request, payload?.size), payload);
    return this.#roundTrip(request, send, (reply) => this.#readWhole(reply, format));
  }

  /** The stream holds a connection until it is read to its end or destroyed, or the signal fires. */
  stream(request: Request, { skip, length }: StreamFormat, signal?: AbortSignal): Promise<Readable> {
    const send = (): Promise<OpenReply> => this.#send(encodeRequest(request), signal);
    return this.#roundTrip(request, send, async (reply) => {
      if (reply.length !== skip + length) {
        throw badReply(`the reply has ${reply.length} bytes, and ${skip + length} were asked for`);
      }
      for (let left = skip; left > 0;) left -= (await reply.connection.readSome(left)).length;
      return this.#streamBody(request, reply.connection, length);
    });
  }

  close(): void {
    this.#pool.close();
  }

  /** Hands a successful reply to `receive`, which must see that the connection is released unless it throws. */
  async #roundTrip<Result>(
    request: Request,
    send: () => Promise<OpenReply>,
    receive: (reply: OpenReply) => Promise<Result>,
  ): Promise<Result> {
    let reply;
    try {
      reply = await send();
      if (reply.status !== Status.OK) throw refusal(reply.status);
      return await receive(reply);
    } catch (error) {
      // Several releases hang up after any other error.
      if (reply?.status === Status.NOT_FOUND && reply.length === 0) this.#pool.release(reply.connection);
      else reply?.connection.destroy();
      throw this.#inContext(error as Error, request);
    }
  }

  /** Sends a second time if a pooled connection was dead, which is safe only for requests that change nothing. */
  async #send(packet: Buffer, signal?: AbortSignal, mayRetry = true): Promise<OpenReply> {
    const connection = await this.#pool.acquire(signal);
    try {
      connection.write(packet);
      return await replyOn(connection);
    } catch (error) {
      connection.destroy();
      if (!connection.wasIdle || !hasCode(error, 'CLOSED', 'TIMEOUT')) throw error;
      // What killed this one, a restart or a firewall, has killed the other idle ones too.
      this.#pool.dropIdle();
      if (!mayRetry || error.code === 'TIMEOUT') throw error;
      return this.#send(packet, signal, false);
    }
  }

  async #sendOnce(head: Buffer, payload?: Payload): Promise<OpenReply> {
    const connection = await this.#acquireAlive();
    let isSent = false;
    try {
      if (!payload) connection.write(head);
      isSent = !payload || (await payload.sendOn(connection, head, this.#keepAliveMs));
      const reply = await replyOn(connection);
      if (reply.status === Status.OK && !isSent) throw badReply('it agreed before it had the content');
      // A daemon that refuses part of the way through would take the rest of the content for requests.
      if (reply.status !== Status.OK && payload) connection.destroy();
      return reply;
    } catch (error) {
      connection.destroy();
      if (!isSent || !hasCode(error, 'CLOSED', 'TIMEOUT')) throw error;
      throw new FastDfsError(error.code, `${error.message}; the change may have been made`, { cause: error });
    }
  }

  /**
   * A change cannot be retried, so the connection is first tested with a ping. A new connection is tested too, since a
   * daemon at its `max_connections` accepts one and then closes it.
   */
  async #acquireAlive(mayRetry = true): Promise<Connection> {
    const connection = await this.#pool.acquire();
    try {
      connection.write(PING);
      const { status, length } = await replyOn(connection);
      if (status !== Status.OK || length > 0) throw badReply('a ping got a strange answer');
      return connection;
    } catch (error) {
      connection.destroy();
      if (connection.wasIdle) this.#pool.dropIdle();
      if (connection.wasIdle && mayRetry) return this.#acquireAlive(false);
      if (hasCode(error, 'TIMEOUT')) throw new FastDfsError('CONNECT_TIMEOUT', `a ping got ${error.message}`);
      if (!hasCode(error, 'CLOSED')) throw error;
      throw new FastDfsError('CONNECT_FAILED', `${error.message} at once, as it does at its max_connections`);
    }
  }

  async #readWhole<Result>({ connection, length }: OpenReply, format: ReplyFormat<Result>): Promise<Result> {
    if (length > format.maxBytes) {
      throw badReply(`the reply has ${length} bytes, and at most ${format.maxBytes} make sense`);
    }
    const result = format.parse(await connection.readExactly(length));
    this.#pool.release(connection);
    return result;
  }

  /** Errors surface only on a read, so a stream that nobody listens to yet cannot crash the process. */
  #streamBody(request: Request, connection: Connection, length: number): Readable {
    let remaining = length;
    const forward = async (): Promise<void> => {
      const chunk = await connection.readSome(remaining);
      remaining -= chunk.length;
      if (remaining === 0) this.#pool.release(connection);
      body.push(chunk);
      if (remaining === 0) body.push(null);
    };
    const body: Readable = new Readable({
      read: () => {
        if (remaining > 0) forward().catch((error: Error) => body.destroy(this.#inContext(error, request)));
      },
      destroy: (error, done) => {
        // The protocol cannot cancel a download. After the last byte, the connection is somebody else's.
        if (remaining > 0) connection.destroy();
        done(error);
      },
    });
    return body;
  }

  #inContext(error: Error, { command }: Request): Error {
    if (!(error instanceof FastDfsError)) return error;
    const { code, message, status, cause } = error;
    return new FastDfsError(code, `${this.#name}, ${command}: ${message}`, { status, cause });
  }
}

/** One `RemoteServer` for each endpoint that has been asked for. Callers name only members, so it stays small. */
export class RemoteServers {
  readonly #role: string;
  readonly #options: PoolOptions;
  readonly #byEndpoint = new Map<string, RemoteServer>();
  #closed = false;

  constructor(role: string, options: PoolOptions) {
    this.#role = role;
    this.#options = options;
  }

  get(endpoint: Endpoint): RemoteServer {
    const key = formatEndpoint(endpoint);
    const server = this.#byEndpoint.get(key) ?? new RemoteServer(this.#role, endpoint, this.#options);
    this.#byEndpoint.set(key, server);
    if (this.#closed) server.close();
    return server;
  }

  close(): void {
    this.#closed = true;
    for (const server of this.#byEndpoint.values()) server.close();
  }
}

async function replyOn(connection: Connection): Promise<OpenReply> {
  return { connection, ...parseReplyHeader(await connection.readExactly(HEADER_BYTES)) };
}

function refusal(status: number): FastDfsError {
  return status === Status.NOT_FOUND
    ? new FastDfsError('NOT_FOUND', 'not found', { status })
    : new FastDfsError('REFUSED', `refused with errno ${status}${MEANINGS[status] ?? ''}`, { status });
}
