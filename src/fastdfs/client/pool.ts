import { Semaphore } from '../../util/semaphore.js';
import type { Endpoint } from '../endpoint.js';
import { Connection, type Timeouts } from './connection.js';
import { aborted, FastDfsError } from './errors.js';
import { Failover } from './failover.js';

export interface PoolOptions extends Timeouts {
  readonly maxConnections: number;
  /** Requests that may queue for a connection, each for up to `maxWaitMs` or else the network timeout. */
  readonly maxWaiting: number;
  readonly maxWaitMs?: number;
  readonly maxIdleMs: number;
}

/** The connections to one server. */
export class Pool {
  readonly #port: number;
  readonly #options: PoolOptions;
  readonly #hosts: Failover<string>;
  readonly #semaphore: Semaphore;
  readonly #open = new Set<Connection>();
  readonly #lent = new Set<Connection>();
  #idle: Connection[] = [];
  #closed?: FastDfsError;

  constructor({ hosts, port }: Endpoint, options: PoolOptions) {
    this.#port = port;
    this.#options = options;
    this.#hosts = new Failover(hosts);
    this.#semaphore = new Semaphore(
      {
        maxActive: options.maxConnections,
        maxWaiting: options.maxWaiting,
        maxWaitMs: options.maxWaitMs ?? options.networkTimeoutMs,
      },
      (why) => new FastDfsError('BUSY', why),
    );
  }

  /** Lends a connection until it is released or destroyed. The signal destroys it. */
  async acquire(signal?: AbortSignal): Promise<Connection> {
    await this.#semaphore.acquire(signal).catch((error: unknown) => {
      throw signal?.aborted ? aborted(signal) : error;
    });
    try {
      const connection =
        this.#takeIdle(signal) ?? (await this.#hosts.run((host) => this.#dial(host, signal)));
      // It may have failed already, and then its first read says why.
      if (this.#open.has(connection)) this.#lent.add(connection);
      else this.#semaphore.release();
      return connection;
    } catch (error) {
      this.#semaphore.release();
      throw error;
    }
  }

  /** Takes back a connection whose reply has been read to its end. */
  release(connection: Connection): void {
    if (!connection.isReusable) return connection.destroy();
    connection.markIdle(this.#options.maxIdleMs);
    this.#idle.push(connection);
    this.#endLoan(connection);
  }

  dropIdle(): void {
    for (const connection of this.#idle) connection.destroy();
  }

  close(): void {
    this.#closed = new FastDfsError('ABORTED', 'the client is closed');
    this.#semaphore.refuseWaiting(this.#closed);
    for (const connection of this.#open) connection.destroy(this.#closed);
  }

  /** Takes the most recently used connection, so that the extra ones from a burst stay idle and expire. */
  #takeIdle(signal?: AbortSignal): Connection | undefined {
    this.#checkWanted(signal);
    for (const connection of this.#idle) if (!connection.isReusable) connection.destroy();
    const connection = this.#idle.pop();
    connection?.markInUse(signal);
    return connection;
  }

  async #dial(host: string, signal?: AbortSignal): Promise<Connection> {
    this.#checkWanted(signal);
    const connection: Connection = new Connection(host, this.#port, this.#options, () =>
      this.#forget(connection),
    );
    this.#open.add(connection);
    connection.markInUse(signal);
    await connection.opened();
    return connection;
  }

  #checkWanted(signal?: AbortSignal): void {
    if (this.#closed) throw this.#closed;
    if (signal?.aborted) throw aborted(signal);
  }

  #forget(connection: Connection): void {
    this.#open.delete(connection);
    this.#idle = this.#idle.filter((other) => other !== connection);
    this.#endLoan(connection);
  }

  #endLoan(connection: Connection): void {
    if (this.#lent.delete(connection)) this.#semaphore.release();
  }
}
