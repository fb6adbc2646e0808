import { SocketAddress } from 'node:net';
import { EAGAIN, EINTR } from '../native/errno.js';
import { BROKEN, READABLE, WRITABLE, type Pollable, type Poller } from '../native/poller.js';
import type { SocketCalls } from '../native/socket-calls.js';
import type { SendableFile, Socket, SocketOwner } from './socket.js';

const CLOSED = -1;
const NOT_POLLED = -1;
const AF_INET = 2;
const AF_INET6 = 10;

const input = Buffer.allocUnsafeSlow(64 * 1024);

/** A bare descriptor in our own epoll set. */
export class NativeSocket implements Socket, Pollable {
  isFull = false;
  /** Set to `CLOSED` at the close, so that no late call can reach another socket that is given the same number. */
  #fd: number;
  readonly #calls: SocketCalls;
  readonly #poller: Poller;
  /** The client's address. An IPv4 address stays a number until it is asked for. */
  readonly #remote: number | string;
  #owner!: SocketOwner;
  #isPaused = false;
  #hasEnded = false;
  /** Whether the last write promised more. */
  #isCorked = false;
  #polledFor = NOT_POLLED;

  /** `remote` is the `struct sockaddr` that came with the descriptor. */
  constructor(fd: number, remote: Buffer, calls: SocketCalls, poller: Poller) {
    this.#fd = fd;
    this.#calls = calls;
    this.#poller = poller;
    this.#remote = readSockaddr(remote);
  }

  get fd(): number {
    return this.#fd;
  }

  get isClosed(): boolean {
    return this.#fd === CLOSED;
  }

  get address(): string {
    const remote = this.#remote;
    return typeof remote === 'string' ? formatAddress(remote) : formatIpv4(remote);
  }

  /** The request is usually there already. Nothing more is read until `updateInterest` has been called. */
  start(owner: SocketOwner): void {
    this.#owner = owner;
    this.#read();
  }

  pause(): void {
    this.#isPaused = true;
    this.updateInterest();
  }

  resume(): void {
    this.#isPaused = false;
    this.updateInterest();
  }

  write(buffer: Buffer, length: number, more: boolean): number {
    if (this.isClosed) return 0;
    return this.#wrote(this.#calls.send(this.#fd, buffer, length, more), length, more);
  }

  writePair(
    head: Buffer,
    headBytes: number,
    body: Buffer,
    start: number,
    length: number,
    more: boolean,
  ): number {
    if (this.isClosed) return 0;
    const result = this.#calls.sendPair(this.#fd, head, headBytes, body, start, length, more);
    return this.#wrote(result, headBytes + length, more);
  }

  sendFile(file: SendableFile, position: number, length: number, isLast = false): number {
    if (this.isClosed) return 0;
    if (isLast) this.#calls.cork(this.#fd);
    const result = file.sendTo(this.#fd, position, length);
    if (result > 0) this.#isCorked = isLast;
    if (result === length) return length;
    if (result <= 0 && !mayRetry(result)) return -1;
    this.#awaitRoom();
    return Math.max(0, result);
  }

  unsentBytes(): number | undefined {
    const result = this.isClosed ? -1 : this.#calls.unsent(this.#fd);
    return result < 0 ? undefined : result;
  }

  end(): void {
    if (this.isClosed) return;
    if (this.#hasEnded || this.#calls.shutDownWriting(this.#fd) < 0) this.close();
    // The shutdown has sent what was held back, so `close` need not repeat it.
    this.#isCorked = false;
  }

  close(): void {
    if (this.isClosed) return;
    // A close that finds unread input sends a reset, and would drop what the kernel was holding back.
    if (this.#isCorked) this.#calls.shutDownWriting(this.#fd);
    this.#poller.forget(this);
    this.#calls.close(this.#fd);
    this.#fd = CLOSED;
    this.#owner.onClose();
  }

  reset(): void {
    if (!this.isClosed) this.#calls.resetOnClose(this.#fd);
    this.#isCorked = false;
    this.close();
  }

  onReady(events: number): void {
    const isReading = !this.#isPaused && !this.#hasEnded;
    // A socket that is being read first gives up what arrived before it broke.
    if (events & BROKEN && !isReading) return this.close();
    if (events & WRITABLE && this.isFull) {
      this.isFull = false;
      this.updateInterest();
      this.#owner.onRoom();
    }
    if (events & (READABLE | BROKEN) && isReading && !this.isClosed) this.#read();
  }

  #read(): void {
    const result = this.#calls.receive(this.#fd, input);
    if (result > 0) return this.#owner.onData(input, result);
    if (result < 0) return mayRetry(result) ? undefined : this.close();
    this.#hasEnded = true;
    this.#owner.onEnd();
    this.updateInterest();
  }

  /** Gives how many of `length` bytes a call with this result has written. */
  #wrote(result: number, length: number, more: boolean): number {
    this.#isCorked = more;
    if (result === length) return length;
    if (result >= 0 || mayRetry(result)) this.#awaitRoom();
    else this.close();
    return Math.max(0, result);
  }

  #awaitRoom(): void {
    this.isFull = true;
    this.updateInterest();
  }

  /** Joins the epoll set, or changes what it waits for there. */
  updateInterest(): void {
    const events = (this.#isPaused || this.#hasEnded ? 0 : READABLE) | (this.isFull ? WRITABLE : 0);
    if (events === this.#polledFor || this.isClosed) return;
    this.#polledFor = events;
    if (this.#poller.set(this, events) < 0) this.close();
  }
}

function mayRetry(result: number): boolean {
  return result === -EAGAIN || result === -EINTR;
}

/** Gives an IPv4 address as a number, and otherwise the bytes of the address, of which a Unix socket has none. */
function readSockaddr(sockaddr: Buffer): number | string {
  const family = sockaddr[0];
  if (family === AF_INET) return sockaddr.readInt32BE(4);
  return family === AF_INET6 ? sockaddr.toString('latin1', 8, 24) : '';
}

function formatIpv4(address: number): string {
  return `${address >>> 24}.${(address >> 16) & 0xff}.${(address >> 8) & 0xff}.${address & 0xff}`;
}

const IPV4_MAPPED = `${'\0'.repeat(10)}\xff\xff`;

/** Formats an address from `readSockaddr` as Node's sockets do. */
function formatAddress(text: string): string {
  if (text === '') return 'unix';
  const bytes = Buffer.from(text, 'latin1');
  if (text.startsWith(IPV4_MAPPED)) return `::ffff:${formatIpv4(bytes.readInt32BE(12))}`;
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}
