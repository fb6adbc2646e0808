import { check } from './errno.js';
import type { Libc, Watch } from './libc.js';

export const READABLE = 0x1;
export const WRITABLE = 0x4;
/** An error or a hang-up. It is reported whatever was asked for. */
export const BROKEN = 0x8 | 0x10;

export interface Pollable {
  readonly fd: number;
  onReady(events: number): void;
}

const [EPOLL_CTL_ADD, EPOLL_CTL_DEL, EPOLL_CTL_MOD] = [1, 2, 3];
const EPOLL_CLOEXEC = 0x80000;
/** `struct epoll_event` is packed on x64 alone. Its last two words are ours, and hold the descriptor and a serial. */
const EVENT_WORDS = process.arch === 'x64' ? 3 : 4;
const [FD_WORD, SERIAL_WORD] = [EVENT_WORDS - 2, EVENT_WORDS - 1];

const MAX_EVENTS = 64;

/** A level-triggered epoll set of our own, which Node's event loop watches as one descriptor. */
export class Poller {
  readonly #epollCtl;
  readonly #epollWait;
  readonly #fd: number;
  readonly #watch: Watch;
  readonly #change = new Int32Array(new ArrayBuffer(128));
  readonly #events = new Int32Array(MAX_EVENTS * EVENT_WORDS);
  readonly #eventsAddress: number;
  /**
   * Both are indexed by descriptor. A descriptor can be closed and reused while its
   * old event is still in the batch, so each event also carries a serial number.
   */
  readonly #pollables: (Pollable | undefined)[] = [];
  readonly #serials: number[] = [];
  #isClosed = false;

  /** `onEvents` is called on Node's event loop for as long as there are events to `dispatch`. */
  constructor(
    private readonly libc: Libc,
    onEvents: () => void,
  ) {
    this.#epollCtl = libc.bind('epoll_ctl', 'int', ['int', 'int', 'int', 'void *']);
    this.#epollWait = libc.bind('epoll_pwait', 'int', ['int', 'uintptr_t', 'int', 'int', 'uintptr_t']);
    this.#eventsAddress = libc.addressOf(this.#events);
    this.#fd = check(
      'epoll_create1',
      libc.orErrno(libc.bind('epoll_create1', 'int', ['int'])(EPOLL_CLOEXEC)),
    );
    this.#watch = libc.watch(this.#fd, onEvents);
  }

  /** Adds a descriptor, or changes the events that it waits for. Returns 0 or a negative errno. */
  set(pollable: Pollable, events: number): number {
    const { fd } = pollable;
    while (this.#pollables.length <= fd) {
      this.#pollables.push(undefined);
      this.#serials.push(0);
    }
    const isNew = this.#pollables[fd] !== pollable;
    if (isNew) this.#serials[fd] = (this.#serials[fd]! + 1) & 0x3fffffff;
    this.#pollables[fd] = pollable;
    this.#change[0] = events;
    this.#change[FD_WORD] = fd;
    this.#change[SERIAL_WORD] = this.#serials[fd]!;
    return this.libc.orErrno(
      this.#epollCtl(this.#fd, isNew ? EPOLL_CTL_ADD : EPOLL_CTL_MOD, fd, this.#change),
    );
  }

  /** For a descriptor that is about to be closed and that no other process holds. The kernel then removes it. */
  forget(pollable: Pollable): void {
    if (this.#pollables[pollable.fd] === pollable) this.#pollables[pollable.fd] = undefined;
  }

  remove(pollable: Pollable): void {
    this.#epollCtl(this.#fd, EPOLL_CTL_DEL, pollable.fd, this.#change);
    this.forget(pollable);
  }

  /** Tells the descriptors that are ready, and returns how many there were. It never waits. */
  dispatch(): number {
    if (this.#isClosed) return 0;
    const events = this.#events;
    const count = Math.max(0, this.#epollWait(this.#fd, this.#eventsAddress, MAX_EVENTS, 0, 0));
    for (let at = 0; at < count * EVENT_WORDS; at += EVENT_WORDS) {
      const fd = events[at + FD_WORD]!;
      if (this.#serials[fd] === events[at + SERIAL_WORD]) this.#pollables[fd]?.onReady(events[at]!);
    }
    return count;
  }

  close(): void {
    this.#isClosed = true;
    this.#watch.close();
    this.libc.bind('close', 'int', ['int'])(this.#fd);
  }
}
