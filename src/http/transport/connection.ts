import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Limits } from '../../config/config.js';
import type { Kernel } from '../../native/kernel.js';
import type { Handler } from '../handler.js';
import { ExplainedRefusal, Refusal } from '../refusal.js';
import type { Client, Request } from '../request.js';
import { refuseHead } from './send.js';
import type { SocketOpener } from './socket-access.js';

/** Reads requests from a connection and answers them: the fast lane, or node:http. */
export interface Transport {
  /** The first `length` bytes of `buffer`, which is reused as soon as the call returns. */
  receive(length: number, buffer: Buffer): void;
  /** Answers what has been received, if it is not doing so already. */
  advance(): void;
  /** The socket has closed. */
  hungUp?(): void;
  /** No more of the input can be understood. */
  reject?(refusal: Refusal): void;
}

/** The next request, the rest of a head, or the rest of the body of a request that has had its answer. */
export type AwaitedInput = 'request' | 'head' | 'body';

/** What the connections of one server share. */
export interface ConnectionHost {
  readonly handler: Handler;
  readonly limits: Limits;
  readonly kernel: Kernel | undefined;
  /** A coarse clock in milliseconds, for deadlines. */
  readonly now: number;
  /** Whether the server is stopping, so that no connection is kept alive. */
  readonly draining: boolean;
  forget(connection: Connection): void;
}

/** The reply was abandoned because of the client, not because of this server. */
export class ClientGone extends Refusal {
  constructor(readonly stalled: boolean) {
    super('client_gone', stalled ? 'the client read nothing for edge.send_timeout' : 'the client left');
  }
}

const LINGER_MS = 5000;
/** Browsers read no reply until they have sent all of an upload, so a refused one is let run on, within bounds. */
const UPLOAD_LINGER_MS = 30_000;
const MAX_DISCARDED_BYTES = 128 * 1024 * 1024;
const IDLE_GRACE_MS = 500;

/** One client's socket, with the timeouts and flow control that hold for both transports. */
export class Connection implements Client {
  transport!: Transport;

  readonly #socket: Socket;
  readonly #fd: number | undefined;
  #state: 'new' | 'busy' | 'upload' | AwaitedInput = 'new';
  #deaf = false;
  #discardedBytes = 0;
  #readDeadline: number;
  #writeDeadline = Infinity;
  #inputEnded = false;
  #paused = false;
  #stalled = false;
  #address: string | undefined;
  #abort: AbortController | undefined;

  constructor(
    accepted: Socket,
    open: SocketOpener,
    readonly host: ConnectionHost,
  ) {
    const { socket, fd } = open(accepted, (length, buffer) => {
      if (this.open) this.transport.receive(length, buffer);
      else if ((this.#discardedBytes += length) > MAX_DISCARDED_BYTES) this.destroy();
    });
    this.#socket = socket;
    this.#fd = fd;
    // A socket that has been reset no longer knows its peer.
    if (host.handler.logsEveryClient) this.#address = this.address;
    this.#readDeadline = host.now + host.limits.headTimeoutMs;
    socket.on('error', ignore);
    socket.on('end', () => {
      this.#inputEnded = true;
      this.#abort?.abort(new ClientGone(false));
      if (this.open) this.transport.advance();
    });
    socket.on('close', () => {
      this.#abort?.abort(new ClientGone(false));
      this.transport.hungUp?.();
      host.forget(this);
    });
  }

  get address(): string | undefined {
    return (this.#address ??= this.#socket.remoteAddress ?? (this.#isUnixSocket() ? 'unix' : undefined));
  }

  /** As in nginx, a client that shuts down its sending side counts as gone for work on other servers. */
  get gone(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#inputEnded || this.#socket.destroyed) this.#abort.abort(new ClientGone(false));
    return this.#abort.signal;
  }

  /** False once no further request may be answered. */
  get open(): boolean {
    return !this.#deaf && !this.#socket.destroyed;
  }

  /** Discards all further input. The reply under way can still be written. */
  ignoreInput(): void {
    this.#deaf = true;
    this.resumeInput();
  }

  /** Whether a client that asks to keep the connection after this request may. */
  mayKeepAlive({ httpVersion, target }: Request): boolean {
    // On a hop, the module passes on its visitor's `keep-alive` and then waits for us to close.
    return !this.host.draining && !(httpVersion === '1.0' && target.endsWith('redirect=1'));
  }

  /** The transport has a request to answer. */
  beginExchange(): void {
    this.#state = 'busy';
    this.#readDeadline = Infinity;
  }

  /** The transport has answered all that it can. */
  needInput(awaited: AwaitedInput): void {
    if (!this.open) return;
    if (this.#inputEnded) return this.close();
    this.resumeInput();
    // Each clock starts once. Bytes that trickle in do not wind it back.
    if (this.#state === 'new') {
      if (awaited === 'head') this.#state = 'head';
    } else if (this.#state !== awaited) {
      const { idleTimeoutMs, headTimeoutMs } = this.host.limits;
      this.#readDeadline = this.host.now + (awaited === 'request' ? idleTimeoutMs : headTimeoutMs);
      this.#state = awaited;
      if (this.host.draining) this.closeSoonIfIdle();
    }
  }

  /** The handler is waiting for more of a body. Each call winds the clock back, and `beginExchange` stops it. */
  needUpload(): void {
    if (!this.open) return;
    if (this.#inputEnded) return this.transport.reject?.(new ClientGone(false));
    this.resumeInput();
    this.#state = 'upload';
    this.#readDeadline = this.host.now + this.host.limits.sendTimeoutMs;
  }

  /** Stops reading until input is needed, so that what is sent ahead waits in the kernel and not in our memory. */
  holdInput(): void {
    this.#paused = true;
    this.#socket.pause();
  }

  resumeInput(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#socket.resume();
  }

  #isUnixSocket(): boolean {
    return !this.#socket.destroyed && this.#socket.localAddress === undefined;
  }

  /** The socket's descriptor, if it may be written to directly at this moment. */
  get directFd(): number | undefined {
    // A destroyed socket's number may already belong to another client.
    return this.#socket.destroyed || this.#socket.writableLength > 0 ? undefined : this.#fd;
  }

  /** Writes what the kernel will take without waiting, and gives how much that was. */
  writeNow(buffer: Buffer, start: number, end: number): number {
    const fd = this.directFd;
    if (fd === undefined) return 0;
    try {
      return writeSync(fd, buffer, start, end - start);
    } catch {
      // The socket is full or broken. `write` deals with both.
      return 0;
    }
  }

  /** Resolves when the kernel has taken every byte, after which the buffers may be reused. */
  write(...chunks: Buffer[]): Promise<void> {
    return new Promise((resolve, reject) => {
      const written = (error?: Error | null): void => {
        this.#writeDeadline = Infinity;
        if (error || this.#socket.destroyed) reject(new ClientGone(this.#stalled));
        else resolve();
      };
      this.#writeDeadline = this.host.now + this.host.limits.sendTimeoutMs;
      this.#socket.cork();
      chunks.forEach((chunk, index) =>
        this.#socket.write(chunk, index === chunks.length - 1 ? written : undefined),
      );
      this.#socket.uncork();
    });
  }

  /** Closes our side first and discards input for a while, or a reset could wipe out the reply (RFC 9112 §9.6). */
  close(isMidUpload = false): void {
    this.ignoreInput();
    this.#state = 'busy';
    this.#readDeadline = this.host.now + (isMidUpload && !this.host.draining ? UPLOAD_LINGER_MS : LINGER_MS);
    this.#socket.end();
  }

  /** A request may be on its way, or already unread in the kernel. It is answered, with `Connection: close`. */
  closeSoonIfIdle(): void {
    if (this.#state === 'request' || this.#state === 'new')
      this.#readDeadline = this.host.now + IDLE_GRACE_MS;
  }

  destroy(): void {
    this.#socket.destroy();
  }

  /** Called a few times a second. */
  checkDeadlines(now: number): void {
    if (now >= this.#writeDeadline) {
      this.#stalled = true;
      // A closed socket no longer knows it, and the log will ask.
      this.#address = this.address;
      this.#reset();
    } else if (now >= this.#readDeadline) {
      if (this.#state === 'body') return this.close();
      if (this.#state === 'upload') return this.#giveUpOnUpload();
      if (this.#state !== 'head') return this.destroy();
      const seconds = this.host.limits.headTimeoutMs / 1000;
      refuseHead(
        this,
        new Refusal('head_timeout', `the request was not complete in ${seconds} s (edge.head_timeout)`),
      );
    }
  }

  #giveUpOnUpload(): void {
    const seconds = this.host.limits.sendTimeoutMs / 1000;
    this.transport.reject?.(
      new ExplainedRefusal('body_timeout', `no more of the body came for ${seconds} s (edge.send_timeout)`),
    );
  }

  /** After a plain close the kernel would hold the unsent bytes and go on offering them. */
  #reset(): void {
    try {
      this.#socket.resetAndDestroy();
    } catch {
      this.destroy(); // A Unix socket has no reset.
    }
  }
}

function ignore(): void {}
