import { setImmediate as afterPoll, setTimeout as sleep } from 'node:timers/promises';
import { exactly, type Content } from '../content.js';
import type { Connection } from './connection.js';
import { hiddenRequestsIn, MAX_BUFF_SIZE } from './hidden-requests.js';

/** One `writev` each. */
const BATCH = { bytes: 512 * 1024, chunks: 1024 };
/** This much is held back, to be sent byte by byte as a keep-alive while the sender is silent. */
const RESERVE_BYTES = 1024;
/** The first batch covers every offset at which a request could hide, and a whole reserve after the last. */
const FIRST_BATCH_BYTES = MAX_BUFF_SIZE + RESERVE_BYTES;
/** A daemon that accepts says nothing, so only its silence for this long shows that it has. */
const REFUSAL_WAIT_MS = 1000;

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
      payload.#batch = await payload.#nextBatch(FIRST_BATCH_BYTES);
      return await use(payload);
    } finally {
      // Not awaited, because it queues behind a read that a silent sender may never answer.
      payload.#chunks.return(undefined).catch(() => {});
    }
  }

  /** Whether sending it will wait neither for its sender nor for a refusal. */
  isQuickAfter(head: Buffer): boolean {
    return this.#missing === 0 && hiddenRequestsIn([head, ...this.#batch]).length === 0;
  }

  /** Call this once. Returns false if the server replied, or the connection failed, before the last byte was sent. */
  async sendOn(connection: Connection, head: Buffer, keepAliveMs: number): Promise<boolean> {
    let batch = await passHiddenRequests(connection, [head, ...this.#batch.splice(0)], keepAliveMs);
    while (this.#missing > 0) {
      const reserve = takeTail(batch, RESERVE_BYTES);
      await connection.send(batch);
      const next = connection.isReusable
        ? await this.#awaitBatch(connection, reserve, keepAliveMs)
        : undefined;
      if (!next) return false;
      batch = next;
    }
    if (!connection.isReusable) return false;
    await connection.send(batch);
    return true;
  }

  /**
   * Waits for the sender.
   * A daemon hangs up after `network_timeout` of silence, so it is sent the reserve byte by byte meanwhile.
   */
  async #awaitBatch(
    connection: Connection,
    reserve: Buffer,
    keepAliveMs: number,
  ): Promise<Buffer[] | undefined> {
    let sent = 0;
    const keepAlive = setInterval(() => connection.write(reserve.subarray(sent, ++sent)), keepAliveMs);
    try {
      const batch = await connection
        .unlessInterrupted(this.#nextBatch())
        .finally(() => clearInterval(keepAlive));
      // A refusal must be read before the next write, which would fail and take the socket's unread bytes with it.
      await afterPoll();
      return batch && [reserve.subarray(sent), ...batch];
    } catch (error) {
      await connection.cutShort();
      throw error;
    }
  }

  async #nextBatch(atLeast = BATCH.bytes): Promise<Buffer[]> {
    let batch: Buffer[] = [];
    for (let bytes = 0; bytes < atLeast;) {
      const next = await this.#chunks.next();
      if (next.done) break;
      batch.push(next.value);
      if (batch.length > BATCH.chunks) batch = [Buffer.concat(batch)];
      bytes += next.value.length;
      this.#missing -= next.value.length;
    }
    return batch;
  }
}

/**
 * Pauses before each part of the content that looks like a request, to wait for a refusal.
 * Returns what is still unsent.
 */
async function passHiddenRequests(
  connection: Connection,
  first: Buffer[],
  maxSilenceMs: number,
): Promise<Buffer[]> {
  const offsets = hiddenRequestsIn(first);
  if (offsets.length === 0) return first;
  const bytes = Buffer.concat(first);
  let sent = 0;
  for (const offset of offsets) {
    await connection.send([bytes.subarray(sent, offset)]);
    sent = offset;
    await connection.unlessInterrupted(sleep(Math.min(REFUSAL_WAIT_MS, maxSilenceMs)));
    // Timers run before sockets are read, so a busy process could otherwise miss a refusal that has arrived.
    await afterPoll();
  }
  return [bytes.subarray(sent)];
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
