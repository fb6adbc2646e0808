import { check, EAGAIN, ECONNABORTED, systemError } from '../native/errno.js';
import type { Native } from '../native/native.js';
import { READABLE, type Pollable, type Poller } from '../native/poller.js';
import { BACKLOG, type Listener } from './listener.js';
import { NativeSocket } from './native-socket.js';
import type { AcceptHandler, Acceptor } from './socket.js';

/** So that a busy listener cannot starve the connections that are open. */
const MAX_ACCEPTS_AT_ONCE = 32;
/** A listener stays readable while `accept` fails, so trying again at once would spin. */
const PAUSE_AFTER_ERROR_MS = 100;
/** Once this many sockets have been served, timers, promises and Node's own sockets get to run before the next poll. */
const MAX_SOCKETS_PER_TURN = 64;

const sockaddr = Buffer.allocUnsafeSlow(28);

export class NativeAcceptor implements Acceptor {
  readonly #poller: Poller;
  readonly #listeners = new Map<Pollable, Listener>();
  /** These join the epoll set after the next batch. By then many have been answered and closed. */
  readonly #accepted: NativeSocket[] = [];

  constructor(
    private readonly native: Native,
    private readonly handler: AcceptHandler,
  ) {
    this.#poller = native.createPoller(() => this.#serve());
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- A failure has to be a rejection.
  async listen(listener: Listener): Promise<void> {
    const pollable: Pollable = { fd: listener.fd, onReady: () => this.#accept(pollable) };
    this.#listeners.set(pollable, listener);
    check('listen', this.native.sockets.listen(pollable.fd, BACKLOG));
    check('epoll_ctl', this.#poller.set(pollable, READABLE));
  }

  stopListening(): void {
    for (const [pollable, listener] of this.#listeners) {
      this.#poller.remove(pollable);
      listener.close();
    }
    this.#listeners.clear();
  }

  close(): void {
    this.#poller.close();
  }

  /**
   * A trip through Node's event loop costs about as much as a cached request. So while several sockets are ready at a time,
   * which is a sign that more are coming, this polls again without that trip.
   */
  #serve(): void {
    for (let served = 0; served < MAX_SOCKETS_PER_TURN;) {
      const ready = this.handler.answerAfter(() => this.#poller.dispatch());
      served += ready + this.#accepted.length;
      for (let socket; (socket = this.#accepted.pop());) socket.updateInterest();
      if (ready < 2) return;
    }
  }

  #accept(pollable: Pollable): void {
    const { sockets } = this.native;
    for (let tries = 0; tries < MAX_ACCEPTS_AT_ONCE; tries++) {
      const fd = sockets.accept(pollable.fd, sockaddr);
      if (fd === -ECONNABORTED) continue;
      if (fd < 0) {
        if (fd !== -EAGAIN) this.#pause(pollable, fd);
        break;
      }
      const socket = new NativeSocket(fd, sockaddr, sockets, this.#poller);
      this.#accepted.push(socket);
      this.handler.onSocket(socket, fd);
    }
  }

  #pause(pollable: Pollable, result: number): void {
    this.#poller.remove(pollable);
    setTimeout(() => {
      if (this.#listeners.has(pollable)) this.#poller.set(pollable, READABLE);
    }, PAUSE_AFTER_ERROR_MS).unref();
    this.handler.onAcceptError(systemError('accept', result));
  }
}
