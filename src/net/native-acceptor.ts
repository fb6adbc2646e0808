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

const peer = Buffer.allocUnsafeSlow(28);

export class NativeAcceptor implements Acceptor {
  readonly #poller: Poller;
  readonly #listeners = new Map<Pollable, Listener>();

  constructor(
    private readonly native: Native,
    private readonly handler: AcceptHandler,
  ) {
    this.#poller = native.createPoller();
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- A failure has to be a rejection.
  async listen(listener: Listener): Promise<void> {
    const member: Pollable = { fd: listener.fd, onReady: () => this.#accept(member) };
    this.#listeners.set(member, listener);
    check('listen', this.native.sockets.listen(member.fd, BACKLOG));
    check('epoll_ctl', this.#poller.set(member, READABLE));
  }

  stopListening(): void {
    for (const [member, listener] of this.#listeners) {
      this.#poller.remove(member);
      listener.close();
    }
    this.#listeners.clear();
  }

  close(): void {
    this.#poller.close();
  }

  /**
   * A new socket joins the epoll set only after this turn of the event loop. By then many have been answered and
   * closed.
   */
  #accept(member: Pollable): void {
    const { sockets } = this.native;
    const accepted: NativeSocket[] = [];
    for (let tries = 0; tries < MAX_ACCEPTS_AT_ONCE; tries++) {
      const fd = sockets.accept(member.fd, peer);
      if (fd === -ECONNABORTED) continue;
      if (fd < 0) {
        if (fd !== -EAGAIN) this.#pause(member, fd);
        break;
      }
      const socket = new NativeSocket(fd, peer, sockets, this.#poller);
      accepted.push(socket);
      this.handler.onSocket(socket, fd);
    }
    if (accepted.length > 0) setImmediate(() => accepted.forEach((socket) => socket.updateInterest()));
  }

  #pause(member: Pollable, result: number): void {
    this.#poller.remove(member);
    setTimeout(() => {
      if (this.#listeners.has(member)) this.#poller.set(member, READABLE);
    }, PAUSE_AFTER_ERROR_MS).unref();
    this.handler.onAcceptError(systemError('accept', result));
  }
}
