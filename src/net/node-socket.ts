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
  readonly isSecure: boolean = false;
  isFull = false;
  isClosed = false;
  #owner!: SocketOwner;

  /** `stream` is what is read and written, if that is a layer over the socket that was accepted. */
  constructor(
    protected readonly accepted: net.Socket,
    protected readonly stream = accepted,
  ) {
    // A socket that has been reset no longer knows its peer.
    this.address = accepted.remoteAddress ?? (accepted.localAddress === undefined ? 'unix' : undefined);
  }

  start(owner: SocketOwner): void {
    this.#owner = owner;
    this.stream
      .on('data', (chunk: Buffer) => this.isClosed || owner.onData(chunk, chunk.length))
      .on('end', () => this.isClosed || owner.onEnd())
      .on('error', () => this.close())
      .on('close', () => this.close())
      .resume();
  }

  pause(): void {
    this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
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
    return unsentBytesOf(this.accepted);
  }

  end(): void {
    if (!this.isClosed) this.stream.end();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.destroy();
    this.#owner.onClose();
  }

  reset(): void {
    if (!this.isClosed && this.address !== 'unix') this.accepted.resetAndDestroy();
    this.close();
  }

  protected destroy(): void {
    this.stream.destroy();
  }

  #send(copy: Buffer, length: number): void {
    let isQueued = false;
    this.stream.write(copy.subarray(0, length), (error) => {
      if (error) return this.close();
      if (!isQueued) return;
      recycle(copy);
      this.isFull = false;
      this.#owner.onRoom();
    });
    this.isFull = isQueued = this.stream.writableLength > 0;
    if (this.stream.errored) this.close();
    else if (!isQueued) recycle(copy);
  }
}

function recycle(buffer: Buffer): void {
  if (spareBuffers.length < MAX_SPARE_BUFFERS) spareBuffers.push(buffer);
}
