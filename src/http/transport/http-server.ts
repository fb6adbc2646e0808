import net from 'node:net';
import type { Limits } from '../../config/config.js';
import type { Kernel } from '../../native/kernel.js';
import type { Handler } from '../handler.js';
import { Connection, type ConnectionHost, type Transport } from './connection.js';
import { Lane } from './lane.js';
import { nodeHttpTransports } from './node-http.js';
import { Rounds } from './rounds.js';
import type { SocketOpener } from './socket-access.js';

/** One timer serves every connection, so that a request costs no timer work. */
const TICK_MS = 250;

export interface HttpSettings {
  readonly handler: Handler;
  readonly limits: Limits;
  readonly fastLane: boolean;
  readonly coalesce: boolean;
}

/** Serves accepted sockets: gives each to a transport, keeps their deadlines, and drains them at the end. */
export class HttpServer implements ConnectionHost {
  handler!: Handler;
  limits!: Limits;
  /** A tick ahead of the time that deadlines are checked against, so that no deadline comes early. */
  now = TICK_MS;
  draining = false;
  /** How many connections node:http has been given. */
  handedOver = 0;

  readonly #rounds = new Rounds();
  readonly #connections = new Set<Connection>();
  readonly #ticker = setInterval(() => this.#tick(), TICK_MS).unref();
  #transportFor!: (connection: Connection) => Transport;
  #onEmpty: (() => void) | undefined;

  constructor(
    settings: HttpSettings,
    private readonly open: SocketOpener,
    readonly kernel: Kernel | undefined,
  ) {
    this.configure(settings);
  }

  configure({ handler, limits, fastLane, coalesce }: HttpSettings): void {
    this.#rounds.coalesces = coalesce;
    this.handler = handler;
    this.limits = limits;
    const nodeHttp = nodeHttpTransports(limits.maxHeadBytes);
    const handOver = (connection: Connection): Transport => {
      this.handedOver++;
      return nodeHttp(connection);
    };
    this.#transportFor = fastLane ? (connection) => new Lane(connection, this.#rounds, handOver) : handOver;
  }

  /** A server that is not listening yet, whose connections this one serves. */
  createListener(): net.Server {
    return net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true }, (socket) => {
      const connection = new Connection(socket, this.open, this);
      connection.transport = this.#transportFor(connection);
      this.#connections.add(connection);
    });
  }

  forget(connection: Connection): void {
    this.#connections.delete(connection);
    if (this.#connections.size === 0) this.#onEmpty?.();
  }

  /** Lets replies under way finish for at most `graceMs`, and resolves when every connection has closed. */
  async drain(graceMs: number): Promise<void> {
    this.draining = true;
    for (const connection of this.#connections) connection.closeSoonIfIdle();
    const deadline = setTimeout(
      () => this.#connections.forEach((connection) => connection.destroy()),
      graceMs,
    );
    if (this.#connections.size > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve));
    clearTimeout(deadline);
    clearInterval(this.#ticker);
  }

  #tick(): void {
    const checkedAt = this.now;
    this.now += TICK_MS;
    for (const connection of this.#connections) connection.checkDeadlines(checkedAt);
  }
}
