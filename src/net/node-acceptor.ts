import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import { codeOf } from '../util/errors.js';
import type { Listener } from './listener.js';
import { NodeSocket } from './node-socket.js';
import type { AcceptHandler, Acceptor, Socket } from './socket.js';

export class NodeAcceptor implements Acceptor {
  readonly #servers: net.Server[] = [];

  constructor(
    private readonly handler: AcceptHandler,
    private readonly wrap = (socket: net.Socket): Socket => new NodeSocket(socket),
  ) {}

  async listen(listener: Listener): Promise<void> {
    const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true }, (socket) =>
      this.handler.onSocket(this.wrap(socket), lowestFreeDescriptor()),
    );
    await listener.attach(server);
    this.#servers.push(server.on('error', (error) => this.handler.onAcceptError(error)));
  }

  stopListening(): void {
    for (const server of this.#servers.splice(0)) server.close();
  }

  close(): void {}
}

/** Node does not tell a socket's own number. `Infinity` means that none is left. */
function lowestFreeDescriptor(): number {
  try {
    const fd = fs.openSync(os.devNull, 'r');
    fs.closeSync(fd);
    return fd;
  } catch (error) {
    return codeOf(error) === 'EMFILE' ? Infinity : 0;
  }
}
