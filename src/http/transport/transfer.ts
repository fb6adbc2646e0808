import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { Socket } from '../../net/socket.js';
import type { BodyPart, FileExtent, FilePages } from '../reply.js';
import { chunksOf, YIELD_EVERY_BYTES } from './body.js';
import type { Pacer } from './pacer.js';

/** Up to this size, copying a file costs less than the calls that `sendfile` needs. */
const MAX_COPIED_BYTES = 8 * 1024;

export interface WritableConnection {
  readonly socket: Socket;
  /** Resolves once the socket can be written to. Rejects with `ClientGone` once it has closed. */
  room(): Promise<void>;
}

/** The pages of a part, if it is to go by `sendfile`. */
export function pagesOf(part: BodyPart, socket: Socket): FilePages | undefined {
  return part.length > MAX_COPIED_BYTES && socket.sendFile && 'file' in part ? part.file.pages : undefined;
}

/** Sends what is left of a reply that has to wait for the client, the disk, another server or the rate limit. */
export class Transfer {
  /** Whether any of the reply has been offered to the socket, so that no other reply can take its place. */
  hasBegun: boolean;
  bodyBytesSent: number;

  /** `head` is what is left of the head. */
  constructor(
    private readonly destination: WritableConnection,
    private head: Buffer | undefined,
    bytesSent: number,
    bodyBytesSent: number,
    private readonly pacer?: Pacer,
  ) {
    this.hasBegun = bytesSent > 0;
    this.bodyBytesSent = Math.max(0, bodyBytesSent);
  }

  /** `body` is the whole body. It resolves when the kernel has every byte. */
  async send(body: readonly BodyPart[]): Promise<void> {
    const { destination } = this;
    let skip = this.bodyBytesSent;
    // The caller has just sent a full slice, so other connections go first.
    if (skip >= YIELD_EVERY_BYTES && !destination.socket.isFull) await yieldToEventLoop();
    for (const whole of body) {
      const part = skip > 0 ? withoutFirst(whole, skip) : whole;
      skip = Math.max(0, skip - whole.length);
      const rest = part && 'file' in part ? await this.#sendfile(part) : part;
      if (!rest) continue;
      for await (const chunk of chunksOf(rest)) {
        if (this.head) await this.#writeHead(chunk.length > 0);
        await this.#write(chunk, 'body', false);
      }
    }
    if (this.head) await this.#writeHead(false);
    if (destination.socket.isFull) await destination.room();
  }

  /**
   * Sends what it can by `sendfile`, and returns the rest for the caller to copy. It stops at the first failure: the
   * copy then either succeeds, or shows whether it is the file or the client that failed.
   */
  async #sendfile(extent: FileExtent): Promise<FileExtent | undefined> {
    const { destination, pacer } = this;
    const pages = pagesOf(extent, destination.socket);
    if (!pages) return extent;
    const most = pacer?.burstBytes ?? YIELD_EVERY_BYTES;
    let done = 0;
    while (done < extent.length) {
      if (pacer) await pacer.wait();
      // The wait comes first, since pages may be evicted while a slow client reads.
      if (this.hasBegun) await destination.room();
      const [position, length] = [extent.offset + done, Math.min(extent.length - done, most)];
      if (!pages.isCached(position, length) && !(await pages.pageIn(position, length))) break;
      if (this.head) await this.#writeHead(true);
      const sent = destination.socket.sendFile!(pages, position, length);
      if (sent < 0) break;
      done += sent;
      pacer?.sent(sent);
      this.bodyBytesSent += sent;
      if (sent === YIELD_EVERY_BYTES) await yieldToEventLoop();
    }
    return withoutFirst(extent, done) as FileExtent | undefined;
  }

  #writeHead(more: boolean): Promise<void> {
    const head = this.head!;
    this.head = undefined;
    this.hasBegun = true;
    return this.#write(head, 'head', more);
  }

  async #write(bytes: Buffer, what: 'head' | 'body', more: boolean): Promise<void> {
    const { destination } = this;
    const { socket } = destination;
    const pacer = what === 'body' ? this.pacer : undefined;
    while (bytes.length > 0) {
      if (pacer) await pacer.wait();
      if (socket.isFull || socket.isClosed) await destination.room();
      const written = socket.write(bytes, Math.min(bytes.length, pacer?.burstBytes ?? bytes.length), more);
      pacer?.sent(written);
      if (what === 'body') this.bodyBytesSent += written;
      bytes = bytes.subarray(written);
    }
  }
}

/** The part without its first `bytes`, or undefined if nothing is left. `writeReply` never sends part of a stream. */
function withoutFirst(part: BodyPart, bytes: number): BodyPart | undefined {
  if (bytes >= part.length) return undefined;
  if ('file' in part) return { ...part, offset: part.offset + bytes, length: part.length - bytes };
  return (part as Buffer).subarray(bytes);
}
