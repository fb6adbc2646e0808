import type { Limits, ResponseRules } from '../../config/config.js';
import type { Socket } from '../../net/socket.js';
import type { Handler } from '../handler.js';
import { RequestBatcher } from './batcher.js';
import { Connection, type ConnectionServer, type Transport } from './connection.js';
import { LaneParser } from './lane-parser.js';
import { Lane, type LaneServer } from './lane.js';
import { nodeHttpTransports } from './node-http.js';

/** One timer serves every connection, so that a request costs no timer work. */
const TICK_MS = 250;
/** A stalled client is disconnected at most two of these checks after the send timeout has passed. */
const CHECKS_PER_SEND_TIMEOUT = 12;

interface HttpSettings {
  readonly handler: Handler;
  readonly limits: Limits;
  readonly fastLane: boolean;
  readonly responses: Pick<ResponseRules, 'limitRate'>;
}

/** Serves accepted sockets: gives each to a transport, keeps their deadlines, and drains them at the end. */
export class HttpServer implements ConnectionServer, LaneServer {
  handler!: Handler;
  limits!: Limits;
  limitRate: number | undefined;
  parser!: LaneParser;
  readonly batcher = new RequestBatcher();
  /** This clock runs one tick ahead of the time that deadlines are checked against, so that none expires early. */
  now = TICK_MS;
  draining = false;

  /** Not a `Set`, whose discarded tables would keep closed connections alive into the old generation. */
  readonly #connections: Connection[] = [];
  readonly #ticker = setInterval(() => this.#tick(), TICK_MS).unref();
  #sendsCheckedAt = 0;
  #usesLane!: boolean;
  #nodeHttp!: (connection: Connection) => Transport;
  #onEmpty: (() => void) | undefined;

  constructor(settings: HttpSettings) {
    this.configure(settings);
  }

  configure({ handler, limits, fastLane, responses }: HttpSettings): void {
    this.handler = handler;
    this.limits = limits;
    this.limitRate = responses.limitRate;
    this.parser = new LaneParser(handler.headerNames, limits.maxHeadBytes);
    this.#usesLane = fastLane;
    this.#nodeHttp = nodeHttpTransports(limits.maxHeadBytes);
  }

  handOver(connection: Connection): Transport {
    return this.#nodeHttp(connection);
  }

  serve(socket: Socket): void {
    const connection = new Connection(socket, this);
    connection.transport = this.#usesLane ? new Lane(connection, this) : this.handOver(connection);
    connection.index = this.#connections.push(connection) - 1;
    socket.start(connection);
  }

  forget(connection: Connection): void {
    const last = this.#connections.pop()!;
    if (last !== connection) (this.#connections[connection.index] = last).index = connection.index;
    if (this.#connections.length === 0) this.#onEmpty?.();
  }

  /** Closes up to `count` connections that have been idle for `idleMs`, the longest first, and gives how many. */
  closeIdle(count: number, idleMs: number): number {
    const idle = this.#connections.filter(({ idleSince = Infinity }) => idleSince <= this.now - idleMs);
    const longestIdle = idle.sort((a, b) => a.idleSince! - b.idleSince!).slice(0, count);
    for (const { socket } of longestIdle) socket.close();
    return longestIdle.length;
  }

  /** Keeps no connection alive from now on, and resolves when every one has closed. */
  async drain(): Promise<void> {
    this.draining = true;
    for (const connection of [...this.#connections]) connection.closeSoonIfIdle();
    if (this.#connections.length > 0) await new Promise<void>((resolve) => (this.#onEmpty = resolve));
    clearInterval(this.#ticker);
  }

  /** Closes every connection, even in the middle of a reply. */
  closeAll(): void {
    for (const { socket } of [...this.#connections]) socket.close();
  }

  #tick(): void {
    const checkedAt = this.now;
    this.now += TICK_MS;
    for (const connection of [...this.#connections]) connection.checkReadDeadline(checkedAt);
    if (checkedAt - this.#sendsCheckedAt < this.limits.sendTimeoutMs / CHECKS_PER_SEND_TIMEOUT) return;
    this.#sendsCheckedAt = checkedAt;
    for (const connection of [...this.#connections]) connection.checkSendDeadline(checkedAt);
  }
}
