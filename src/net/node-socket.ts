import type net from 'node:net';
import type { Socket, SocketOwner } from './socket.js';
import { unsentBytesOf } from './tcp-table.js';

/** Node holds on to what the kernel has not taken, so this is the most that a slow client can cost. */
const MAX_WRITE_BYTES = 64 * 1024;
const MAX_SPARE_BUFFERS = 64;

const spareBuffers: Buffer[] = [];

/** One of Node's sockets, through its public calls alone. It must have been accepted with `pauseOnConnect`. */
export class NodeSocket implements Socket {
  readonly address: string | undefined;
  isFull = false;
  isClosed = false;
  #owner!: SocketOwner;

  constructor(private readonly socket: net.Socket) {
    // A socket that has been reset no longer knows its peer.
    this.address = socket.remoteAddress ?? (socket.localAddress === undefined ? 'unix' : undefined);
  }

  start(owner: SocketOwner): void {
    this.#owner = owner;
    this.socket
      .on('data', (chunk: Buffer) => this.isClosed || owner.onData(chunk, chunk.length))
      .on('end', () => this.isClosed || owner.onEnd())
      .on('error', () => this.close())
      .on('close', () => this.close())
      .resume();
  }

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  write(buffer: Buffer, length: number): number {
    let written = 0;
    while (written < length && !this.isFull && !this.isClosed) {
      const copy = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(MAX_WRITE_BYTES);
      const copied = buffer.copy(copy, 0, written, length);
      written += copied;
      this.#send(copy, copied);
    }
    return written;
  }

  unsentBytes(): number | undefined {
    return unsentBytesOf(this.socket);
  }

  end(): void {
    if (!this.isClosed) this.socket.end();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.socket.destroy();
    this.#owner.onClose();
  }

  reset(): void {
    if (!this.isClosed && this.address !== 'unix') this.socket.resetAndDestroy();
    this.close();
  }

  #send(copy: Buffer, length: number): void {
    let isQueued = false;
    this.socket.write(copy.subarray(0, length), (error) => {
      if (error) return this.close();
      if (!isQueued) return;
      recycle(copy);
      this.isFull = false;
      this.#owner.onRoom();
    });
    this.isFull = isQueued = this.socket.writableLength > 0;
    if (this.socket.errored) this.close();
    else if (!isQueued) recycle(copy);
  }
}

function recycle(buffer: Buffer): void {
  if (spareBuffers.length < MAX_SPARE_BUFFERS) spareBuffers.push(buffer);
}
