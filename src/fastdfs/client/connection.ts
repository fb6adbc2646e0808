import { connect, type Socket } from 'node:net';
import { formatHostPort } from '../../util/host.js';
import { aborted, FastDfsError } from './errors.js';
import { lookup } from './lookup.js';

export interface Timeouts {
  /** For each address, its lookup included. */
  readonly connectTimeoutMs: number;
  /** For a reply's header, for a short reply's body, and for each piece of a download or an upload. */
  readonly networkTimeoutMs: number;
}

/**
 * One socket, read on demand by one caller at a time. Nothing is taken from it until asked for, which gives
 * backpressure, and the clock runs only while the caller waits, so a slow caller is never a timeout.
 */
export class Connection {
  readonly #address: string;
  readonly #socket: Socket;
  readonly #timeouts: Timeouts;
  readonly #onDestroyed: () => void;
  #connected = false;
  #failure?: FastDfsError;
  #wake?: () => void;
  #unwatch?: () => void;
  #idleTimer?: NodeJS.Timeout;
  /** Whether it has been idle, and so may have been dropped by the server without our knowing. */
  wasIdle = false;

  constructor(host: string, port: number, timeouts: Timeouts, onDestroyed: () => void) {
    this.#address = formatHostPort(host, port);
    this.#timeouts = timeouts;
    this.#onDestroyed = onDestroyed;
    this.#socket = connect({ host, port, lookup, noDelay: true })
      .on('connect', () => {
        this.#connected = true;
        this.#wake?.();
      })
      .on('readable', () => this.#wake?.())
      .on('end', () => this.destroy(new FastDfsError('CLOSED', 'the server closed the connection')))
      .on('error', (error) => this.destroy(this.#explain(error)));
  }

  /** False once it has failed, or holds bytes that would be taken for the next reply. */
  get isReusable(): boolean {
    return !this.#failure && this.#socket.readableLength === 0;
  }

  async opened(): Promise<void> {
    const ms = this.#timeouts.connectTimeoutMs;
    const timer = setTimeout(() => {
      this.destroy(new FastDfsError('CONNECT_TIMEOUT', `no connection to ${this.#address} in ${ms} ms`));
    }, ms);
    try {
      while (!this.#connected) await this.#nextEvent();
    } finally {
      clearTimeout(timer);
    }
  }

  /** A failure to write shows in the next read. */
  write(bytes: Buffer): void {
    this.#socket.write(bytes);
  }

  /** Resolves when the kernel has taken them all, or as `unlessInterrupted` does. */
  async send(chunks: readonly Buffer[]): Promise<void> {
    if (!this.isReusable || chunks.length === 0) return;
    const taken = new Promise((resolve) => {
      this.#socket.cork();
      for (const [index, chunk] of chunks.entries()) {
        this.#socket.write(chunk, index === chunks.length - 1 ? resolve : undefined);
      }
      this.#socket.uncork();
    });
    await this.#withinNetworkTimeout(() => this.unlessInterrupted(taken));
  }

  /**
   * Waits for `work`, but resolves to undefined as soon as the server replies or the connection fails.
   * The next read says which.
   */
  unlessInterrupted<T>(work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      work.then(resolve, reject);
      this.#wake = () => {
        // A socket reports the end of its stream only to a reader.
        this.#socket.read(0);
        if (!this.isReusable) resolve(undefined);
      };
      this.#wake();
    });
  }

  /** Ends a request short, and waits for the server to hang up, which it does after undoing the request. */
  async cutShort(): Promise<void> {
    this.#socket.end();
    await this.readSome(1).catch(() => {});
    this.destroy();
  }

  /** Between one and `maxBytes` bytes. */
  readSome(maxBytes: number): Promise<Buffer> {
    return this.#withinNetworkTimeout(() => this.#take(maxBytes));
  }

  /** One timeout covers it all, so a server cannot hold us by dripping bytes. */
  readExactly(length: number): Promise<Buffer> {
    return this.#withinNetworkTimeout(async () => {
      const chunks = [];
      for (let missing = length; missing > 0;) {
        const chunk = await this.#take(missing);
        chunks.push(chunk);
        missing -= chunk.length;
      }
      return Buffer.concat(chunks, length);
    });
  }

  /** Starts a caller's use of the connection. `signal` destroys the connection if it aborts before `markIdle`. */
  markInUse(signal?: AbortSignal): void {
    clearTimeout(this.#idleTimer);
    this.#socket.ref();
    if (!signal) return;
    const onAbort = (): void => this.destroy(aborted(signal));
    signal.addEventListener('abort', onAbort);
    this.#unwatch = () => signal.removeEventListener('abort', onAbort);
  }

  /** Ends a caller's use. An idle connection does not keep the process alive, and closes after `maxIdleMs`. */
  markIdle(maxIdleMs: number): void {
    this.#unwatch?.();
    this.wasIdle = true;
    this.#socket.unref();
    this.#idleTimer = setTimeout(() => this.destroy(), maxIdleMs).unref();
  }

  destroy(reason = new FastDfsError('ABORTED', 'the connection was given up')): void {
    if (this.#failure) return;
    this.#failure = reason;
    this.#unwatch?.();
    clearTimeout(this.#idleTimer);
    this.#socket.destroy();
    this.#wake?.();
    this.#onDestroyed();
  }

  async #take(maxBytes: number): Promise<Buffer> {
    for (;;) {
      if (this.#failure) throw this.#failure;
      // Passing a size to read() would raise the socket's high-water mark, and weaken backpressure.
      const chunk = this.#socket.read() as Buffer | null;
      if (chunk) {
        if (chunk.length > maxBytes) this.#socket.unshift(chunk.subarray(maxBytes));
        return chunk.subarray(0, maxBytes);
      }
      await this.#nextEvent();
    }
  }

  #nextEvent(): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve) => (this.#wake = resolve));
  }

  async #withinNetworkTimeout<T>(wait: () => Promise<T>): Promise<T> {
    const ms = this.#timeouts.networkTimeoutMs;
    const timer = setTimeout(() => this.destroy(new FastDfsError('TIMEOUT', `no answer in ${ms} ms`)), ms);
    try {
      return await wait();
    } finally {
      clearTimeout(timer);
    }
  }

  #explain(cause: NodeJS.ErrnoException): FastDfsError {
    const reason = cause.code ?? cause.message;
    return this.#connected
      ? new FastDfsError('CLOSED', `the connection broke (${reason})`, { cause })
      : new FastDfsError('CONNECT_FAILED', `cannot connect to ${this.#address} (${reason})`, { cause });
  }
}
