import type { Limits } from '../../config/config.js';
import type { Socket, SocketOwner } from '../../net/socket.js';
import type { Handler } from '../handler.js';
import { ClientGone, ExplainedRefusal, Refusal } from '../refusal.js';
import type { Request } from '../request.js';
import { sendReply, type ReplyConnection } from './send.js';

/** Reads requests from a connection and answers them: the fast lane, or node:http. */
export interface Transport {
  /** The first `length` bytes of `buffer`, which is reused as soon as the call returns. */
  receive(buffer: Buffer, length: number): void;
  /** Answers what has been received, if it is not doing so already. */
  advance(): void;
  /** The socket has closed. */
  hungUp?(): void;
  /** No more of the input can be understood. */
  reject?(refusal: Refusal): void;
}

/** What a transport waits for: a new request, the rest of a head, or the rest of a body whose reply has been sent. */
export type AwaitedInput = 'request' | 'head' | 'body';

/** What the connections of one server share. */
export interface ConnectionServer {
  readonly handler: Handler;
  readonly limits: Limits;
  readonly limitRate: number | undefined;
  /** A coarse clock in milliseconds, for deadlines. */
  readonly now: number;
  /** Whether the server is stopping, so that no connection is kept alive. */
  readonly draining: boolean;
  forget(connection: Connection): void;
}

/** A reply that is waiting for the client to take what has been written. */
interface WaitForRoom {
  readonly resolve: () => void;
  readonly reject: (error: ClientGone) => void;
  deadline: number;
  /** What the kernel still held at the last check of this deadline. */
  unsentBytes?: number;
}

const LINGER_MS = 5000;
/**
 * Browsers read no reply until they have sent all of an upload. So the rest of a refused upload is read and discarded,
 * for this long and up to `MAX_DISCARDED_BYTES`.
 */
const UPLOAD_LINGER_MS = 30_000;
const MAX_DISCARDED_BYTES = 128 * 1024 * 1024;
const IDLE_GRACE_MS = 500;
/** A TLS handshake adds up to two round trips before the first request. */
const HANDSHAKE_GRACE_MS = 3000;

/** One client's socket, with the timeouts and flow control that hold for both transports. */
export class Connection implements SocketOwner, ReplyConnection {
  transport!: Transport;
  /** Its index in the server's list of connections. */
  index = 0;

  #state: 'new' | 'busy' | 'upload' | 'closing' | AwaitedInput = 'new';
  /** When the connection last began to wait for the client, by the server's clock. */
  #waitingSince: number;
  #readDeadline: number;
  #waitForRoom: WaitForRoom | undefined;
  #ignoresInput = false;
  #discardedBytes = 0;
  #inputEnded = false;
  #paused = false;
  #stalled = false;
  #abort: AbortController | undefined;

  constructor(
    readonly socket: Socket,
    readonly server: ConnectionServer,
  ) {
    this.#waitingSince = server.now;
    this.#readDeadline = server.now + server.limits.headTimeoutMs;
  }

  onData(buffer: Buffer, length: number): void {
    if (!this.#ignoresInput) this.transport.receive(buffer, length);
    else if ((this.#discardedBytes += length) > MAX_DISCARDED_BYTES) this.socket.close();
  }

  onEnd(): void {
    this.#inputEnded = true;
    this.#abort?.abort(new ClientGone(false));
    if (this.#state === 'closing') this.socket.close();
    else if (this.open) this.transport.advance();
  }

  onRoom(): void {
    this.#waitForRoom?.resolve();
    this.#waitForRoom = undefined;
  }

  onClose(): void {
    this.#waitForRoom?.reject(new ClientGone(this.#stalled));
    this.#abort?.abort(new ClientGone(false));
    this.transport.hungUp?.();
    this.server.forget(this);
  }

  get address(): string | undefined {
    return this.socket.address;
  }

  get isSecure(): boolean {
    return this.socket.isSecure === true;
  }

  /** Aborts work on other servers. As in nginx, a client counts as gone once it shuts down its sending side. */
  get gone(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#inputEnded || this.socket.isClosed) this.#abort.abort(new ClientGone(false));
    return this.#abort.signal;
  }

  /** False once no further request may be answered. */
  get open(): boolean {
    return !this.#ignoresInput && !this.socket.isClosed;
  }

  /** By the server's clock. Undefined while a request is being answered. */
  get idleSince(): number | undefined {
    return this.#state === 'busy' || this.#state === 'upload' ? undefined : this.#waitingSince;
  }

  room(): Promise<void> {
    if (this.socket.isClosed) return Promise.reject(new ClientGone(this.#stalled));
    if (!this.socket.isFull) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.#waitForRoom = { resolve, reject, deadline: this.server.now + this.server.limits.sendTimeoutMs };
    });
  }

  /** Discards all further input. The reply under way can still be written. */
  ignoreInput(): void {
    this.#ignoresInput = true;
    this.resumeInput();
  }

  /** Whether a client that asks to keep the connection after this request may. */
  mayKeepAlive({ httpVersion, target }: Request): boolean {
    // When the module forwards a request, it passes on its visitor's `keep-alive` but then waits for us to close.
    return !this.server.draining && !(httpVersion === '1.0' && target.endsWith('redirect=1'));
  }

  /** Stops the read timeout, because the transport is working on a request and is not waiting for the client. */
  markBusy(): void {
    this.#state = 'busy';
    this.#readDeadline = Infinity;
  }

  /** The transport has answered all that it can. */
  needInput(awaited: AwaitedInput): void {
    if (!this.open) return;
    if (this.#inputEnded) return this.close();
    this.resumeInput();
    // A timeout starts when the state changes, so bytes that trickle in do not restart it.
    if (this.#state === 'new') {
      if (awaited === 'head') this.#state = 'head';
    } else if (this.#state !== awaited) {
      const { idleTimeoutMs, headTimeoutMs } = this.server.limits;
      this.#await(awaited, awaited === 'request' ? idleTimeoutMs : headTimeoutMs);
      if (this.server.draining) this.closeSoonIfIdle();
    }
  }

  /** The handler is waiting for more of a body. Each call restarts the timeout, and `markBusy` stops it. */
  needUpload(): void {
    if (!this.open) return;
    if (this.#inputEnded) return this.transport.reject?.(new ClientGone(false));
    this.resumeInput();
    this.#await('upload', this.server.limits.sendTimeoutMs);
  }

  /** Stops reading until input is needed, so that what is sent ahead waits in the kernel and not in our memory. */
  holdInput(): void {
    this.#paused = true;
    this.socket.pause();
  }

  resumeInput(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.socket.resume();
  }

  /** Answers input that is not a valid request, and then closes, since the next request's start cannot be found. */
  refuseHead(refusal: Refusal): void {
    this.markBusy();
    this.ignoreInput();
    void sendReply(this, undefined, this.server.handler.refuse(refusal, this), false).then(() =>
      this.close(),
    );
  }

  /** Closes our side first and discards input for a while, or a reset could wipe out the reply (RFC 9112 §9.6). */
  close(isMidUpload = false): void {
    if (this.#inputEnded) return this.socket.close();
    this.ignoreInput();
    this.#await('closing', isMidUpload && !this.server.draining ? UPLOAD_LINGER_MS : LINGER_MS);
    this.socket.end();
  }

  /**
   * For a shutdown. An idle connection gets a moment's grace, since a request may be on its way or unread in the
   * kernel. Such a request is answered, with `Connection: close`.
   */
  closeSoonIfIdle(): void {
    if (this.#state !== 'request' && this.#state !== 'new') return;
    const mayBeInHandshake = this.#state === 'new' && this.isSecure;
    this.#readDeadline = this.server.now + (mayBeInHandshake ? HANDSHAKE_GRACE_MS : IDLE_GRACE_MS);
  }

  /** Called a few times a second. */
  checkReadDeadline(now: number): void {
    if (now < this.#readDeadline) return;
    const { headTimeoutMs, sendTimeoutMs } = this.server.limits;
    if (this.#state === 'body') {
      this.close();
    } else if (this.#state === 'upload') {
      const message = `no more of the body came for ${sendTimeoutMs / 1000} s (edge.send_timeout)`;
      this.transport.reject?.(new ExplainedRefusal('body_timeout', message));
    } else if (this.#state === 'head') {
      const message = `the request was not complete in ${headTimeoutMs / 1000} s (edge.head_timeout)`;
      this.refuseHead(new Refusal('head_timeout', message));
    } else {
      this.socket.close();
    }
  }

  /**
   * Called several times within the send timeout. The kernel reports room only once a third of a buffer of some
   * megabytes is free, which takes a slow client minutes. So progress is judged by what the kernel still holds.
   */
  checkSendDeadline(now: number): void {
    const wait = this.#waitForRoom;
    if (!wait) return;
    const unsentBytes = this.socket.unsentBytes();
    if (unsentBytes !== wait.unsentBytes) {
      wait.unsentBytes = unsentBytes;
      wait.deadline = now + this.server.limits.sendTimeoutMs;
    } else if (now >= wait.deadline) {
      this.#stalled = true;
      // After a plain close the kernel would hold the unsent bytes and go on offering them.
      this.socket.reset();
    }
  }

  #await(state: 'upload' | 'closing' | AwaitedInput, timeoutMs: number): void {
    this.#state = state;
    this.#waitingSince = this.server.now;
    this.#readDeadline = this.server.now + timeoutMs;
  }
}
