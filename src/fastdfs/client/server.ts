import { Readable } from 'node:stream';
import { formatHostPort } from '../../util/host.js';
import type { Endpoint } from '../endpoint.js';
import type { Connection } from './connection.js';
import { badReply, FastDfsError, hasCode } from './errors.js';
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
export interface StreamFormat {
  readonly skip: number;
  readonly length: number;
}

interface OpenReply extends ReplyHeader {
  readonly connection: Connection;
}

/** A tracker or daemon as a place to send requests to. Every error from here names it and the command. */
export class Server {
  readonly #name: string;
  readonly #pool: Pool;

  constructor(role: string, endpoint: Endpoint, options: PoolOptions) {
    this.#name = `${role} ${formatEndpoint(endpoint)}`;
    this.#pool = new Pool(endpoint, options);
  }

  call<Result>(request: Request, format: ReplyFormat<Result>, signal?: AbortSignal): Promise<Result> {
    return this.#exchange(request, signal, async ({ connection, length }) => {
      if (length > format.maxBytes) {
        throw badReply(`the reply has ${length} bytes, and at most ${format.maxBytes} make sense`);
      }
      const result = format.parse(await connection.readExactly(length));
      this.#pool.release(connection);
      return result;
    });
  }

  /** The stream holds a connection until it is read to its end or destroyed, or the signal fires. */
  stream(request: Request, { skip, length }: StreamFormat, signal?: AbortSignal): Promise<Readable> {
    return this.#exchange(request, signal, async (reply) => {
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
  async #exchange<Result>(
    request: Request,
    signal: AbortSignal | undefined,
    receive: (reply: OpenReply) => Promise<Result>,
  ): Promise<Result> {
    let reply;
    try {
      reply = await this.#send(encodeRequest(request), signal);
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
      return { connection, ...parseReplyHeader(await connection.readExactly(HEADER_BYTES)) };
    } catch (error) {
      connection.destroy();
      if (!connection.wasIdle || !hasCode(error, 'CLOSED', 'TIMEOUT')) throw error;
      // What killed this one, a restart or a firewall, has killed the other idle ones too.
      this.#pool.dropIdle();
      if (!mayRetry || error.code === 'TIMEOUT') throw error;
      return this.#send(packet, signal, false);
    }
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

/** One `Server` for each endpoint that has been asked for. Callers name only members, so it stays small. */
export class Servers {
  readonly #role: string;
  readonly #options: PoolOptions;
  readonly #byEndpoint = new Map<string, Server>();
  #closed = false;

  constructor(role: string, options: PoolOptions) {
    this.#role = role;
    this.#options = options;
  }

  get(endpoint: Endpoint): Server {
    const key = formatEndpoint(endpoint);
    const server = this.#byEndpoint.get(key) ?? new Server(this.#role, endpoint, this.#options);
    this.#byEndpoint.set(key, server);
    if (this.#closed) server.close();
    return server;
  }

  close(): void {
    this.#closed = true;
    for (const server of this.#byEndpoint.values()) server.close();
  }
}

function formatEndpoint({ hosts, port }: Endpoint): string {
  return hosts.map((host) => formatHostPort(host, port)).join(' or ');
}

function refusal(status: number): FastDfsError {
  return status === Status.NOT_FOUND
    ? new FastDfsError('NOT_FOUND', 'not found', { status })
    : new FastDfsError('REFUSED', `refused with errno ${status}`, { status });
}
