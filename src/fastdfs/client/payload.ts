import { setImmediate as afterPoll } from 'node:timers/promises';
import { exactly, type Content } from '../content.js';
import type { Connection } from './connection.js';

/** One `writev` each. */
const BATCH = { bytes: 512 * 1024, chunks: 1024 };
/** Kept back, to have something to say while the sender is silent. */
const RESERVE_BYTES = 1024;

/**
 * Content on its way to a daemon. A daemon undoes a request that ends short, and the last byte goes out only after
 * the content has ended well, so content that fails stores nothing.
 */
export class Payload {
  readonly #chunks: AsyncGenerator<Buffer>;
  #batch: Buffer[] = [];
  #missing: number;

  readonly size: number;

  private constructor(content: Content) {
    this.size = this.#missing = content.size;
    this.#chunks = exactly(content);
  }

  /** Reads the first batch before `use` takes a connection, so that a small file never holds one while it arrives. */
  static async of<T>(content: Content, use: (payload: Payload) => Promise<T>): Promise<T> {
    const payload = new Payload(content);
    try {
      payload.#batch = await payload.#nextBatch();
      return await use(payload);
    } finally {
      // Not awaited, because it queues behind a read that a silent sender may never answer.
      payload.#chunks.return(undefined).catch(() => {});
    }
  }

  /** Whether all of it has been read, so that sending it waits for nobody. */
  get isComplete(): boolean {
    return this.#missing === 0;
  }

  /** Call it once. False if the server spoke, or the connection failed, before the last byte. */
  async sendOn(connection: Connection, head: Buffer, dripMs: number): Promise<boolean> {
    let batch = [head, ...this.#batch.splice(0)];
    while (!this.isComplete) {
      const reserve = takeTail(batch, RESERVE_BYTES);
      await connection.send(batch);
      const next = connection.isReusable ? await this.#awaitBatch(connection, reserve, dripMs) : undefined;
      if (!next) return false;
      batch = next;
    }
    if (!connection.isReusable) return false;
    await connection.send(batch);
    return true;
  }

  /** A daemon hangs up after `network_timeout` of silence, so it is fed the reserve byte by byte meanwhile. */
  async #awaitBatch(connection: Connection, reserve: Buffer, dripMs: number): Promise<Buffer[] | undefined> {
    let dripped = 0;
    const drip = setInterval(() => connection.write(reserve.subarray(dripped, ++dripped)), dripMs);
    try {
      const batch = await connection.unlessInterrupted(this.#nextBatch()).finally(() => clearInterval(drip));
      // A refusal must be read before the next write, which would fail and take the socket's unread bytes with it.
      await afterPoll();
      return batch && [reserve.subarray(dripped), ...batch];
    } catch (error) {
      await connection.cutShort();
      throw error;
    }
  }

  async #nextBatch(): Promise<Buffer[]> {
    const batch: Buffer[] = [];
    for (let bytes = 0; bytes < BATCH.bytes && batch.length < BATCH.chunks;) {
      const next = await this.#chunks.next();
      if (next.done) break;
      batch.push(next.value);
      bytes += next.value.length;
      this.#missing -= next.value.length;
    }
    return batch;
  }
}

/** Removes up to `length` bytes from the end of `chunks`. */
function takeTail(chunks: Buffer[], length: number): Buffer {
  const tail: Buffer[] = [];
  for (let missing = length; missing > 0 && chunks.length > 0; missing -= tail[0]!.length) {
    const last = chunks.pop()!;
    if (last.length > missing) chunks.push(last.subarray(0, -missing));
    tail.unshift(last.subarray(-missing));
  }
  return Buffer.concat(tail);
}
