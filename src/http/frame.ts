import { afterDate, formatHead } from './head.js';
import { Prebuilt } from './prebuilt.js';
import type { Reply } from './reply.js';

/** Enough for a file's usual headers, with CORS. */
export const HEADROOM = 640;

/**
 * A body in memory with room before it for a response head, so that the whole response is one
 * buffer and leaves in one system call. The head stays there for as long as it is still right.
 */
export class Frame extends Prebuilt {
  readonly buffer: Buffer;
  readonly body: Buffer;
  #reply: Reply | undefined;
  #date = '';
  #keepAlive = true;
  #headStart = -1;

  constructor(
    readonly size: number,
    readonly bodyStart = HEADROOM,
  ) {
    super();
    // Not from the shared pool, where one small cached file would pin a whole slab.
    this.buffer = Buffer.allocUnsafeSlow(bodyStart + size);
    this.body = this.buffer.subarray(bodyStart);
  }

  /**
   * Puts the head of `reply` before the body and gives its offset in `buffer`, or -1 if it does not
   * fit. The next call overwrites it, so the head must be sent or copied at once.
   */
  stamp(reply: Reply, date: string, keepAlive: boolean): number {
    if (reply !== this.#reply || keepAlive !== this.#keepAlive) {
      const head = formatHead(reply, date, keepAlive);
      this.#reply = reply;
      this.#keepAlive = keepAlive;
      this.#headStart = Math.max(-1, this.bodyStart - head.length);
      if (this.#headStart >= 0) this.buffer.write(head, this.#headStart, 'latin1');
    } else if (date !== this.#date && this.#headStart >= 0) {
      const dateStart = this.bodyStart - afterDate(keepAlive).length - date.length;
      for (let i = 0; i < date.length; i++) this.buffer[dateStart + i] = date.charCodeAt(i);
    }
    this.#date = date;
    return this.#headStart;
  }
}
