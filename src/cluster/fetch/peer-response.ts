import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import type { Slice } from '../../http/range.js';
import { RouteError } from './route-error.js';

/** Reading from the member pauses while this much is waiting for the visitor. */
const MAX_QUEUED_BYTES = 64 * 1024;

const ABANDONED = new RouteError('skipped', 'its answer is no longer needed');

/** What a member says of its copy. */
export interface PeerHead {
  readonly size: number;
  /** Unix seconds. */
  readonly modifiedAt: number | undefined;
  /** Whether the member has found its own copy to be damaged. */
  readonly admitsDamage: boolean;
  /** Set when the peer checked the link's token, since only the peer then knows when the link expires. */
  readonly cacheControl: string | undefined;
  /** Whether the member sends the file from its start, and the bytes before `slice` have to be skipped. */
  readonly ignoresRange?: boolean;
  /** The bytes that follow. */
  readonly slice: Slice;
}

/**
 * A member's response over one route: a head, and then exactly the bytes of its slice or a `RouteError`. It has one
 * reader. It is not a stream with an `AbortController`, since those two cost more than nginx spends on a whole request.
 */
export abstract class PeerResponse {
  /** By `performance.now()`: when the member last sent anything, or was asked to. */
  lastActiveAt = performance.now();

  #head: PeerHead | undefined;
  #chunks: Buffer[] = [];
  #queuedBytes = 0;
  #hasEnded = false;
  #error: Error | undefined;
  #wake: (() => void) | undefined;

  get hasHead(): boolean {
    return this.#head !== undefined;
  }

  /**
   * Also waits for the end of this turn of the event loop, so that the replies to all fetches answered in it are written
   * together. Writing each between two reads from members would make a small fetch cost about 30% more CPU.
   */
  async head(): Promise<PeerHead> {
    while (!this.#head) await this.#change();
    await endOfTurn();
    return this.#head;
  }

  /** Resolves once `read` would not have to wait. */
  async readable(): Promise<void> {
    while (!this.isReadable) await this.#change();
  }

  get isReadable(): boolean {
    return this.#chunks.length > 0 || this.#hasEnded;
  }

  /** What has come since the last call, which the caller may keep. It is empty at the end. */
  async read(): Promise<Buffer[]> {
    while (!this.isReadable) await this.#change();
    const [chunks, wasFull] = [this.#chunks, this.isFull];
    this.#chunks = [];
    this.#queuedBytes = 0;
    if (wasFull && !this.isOver) {
      this.lastActiveAt = performance.now();
      this.resume();
    }
    return chunks;
  }

  /** A read that is waiting rejects with `reason`. */
  abort(reason: Error = ABANDONED): void {
    if (this.isOver) return;
    this.fail(reason);
    this.disconnect();
  }

  /** Called when the reader has emptied a queue that was full. */
  protected abstract resume(): void;
  protected abstract disconnect(): void;

  protected get isFull(): boolean {
    return this.#queuedBytes >= MAX_QUEUED_BYTES;
  }

  protected get isOver(): boolean {
    return this.#hasEnded || this.#error !== undefined;
  }

  protected begin(head: PeerHead): void {
    this.#head = head;
    this.#notify();
  }

  protected push(chunk: Buffer): void {
    if (this.isOver) return;
    this.#chunks.push(chunk);
    this.#queuedBytes += chunk.length;
    this.#notify();
  }

  protected end(): void {
    this.#hasEnded = this.#error === undefined;
    this.#notify();
  }

  /** The reader first gets the bytes that did arrive. */
  protected fail(error: Error): void {
    if (!this.isOver) this.#error = error;
    this.#notify();
  }

  #change(): Promise<void> {
    if (this.#error) throw this.#error;
    return new Promise((resolve) => (this.#wake = resolve));
  }

  #notify(): void {
    this.lastActiveAt = performance.now();
    this.#wake?.();
    this.#wake = undefined;
  }
}

let turnEnded: Promise<void> | undefined;

/** Resolves once the event loop has read all sockets that are ready. Its callers share one `setImmediate`. */
function endOfTurn(): Promise<void> {
  return (turnEnded ??= setImmediate().then(() => (turnEnded = undefined)));
}

/** The rest of a response's bytes. */
export async function* chunksFrom(response: PeerResponse): AsyncIterable<Buffer> {
  for (let chunks; (chunks = await response.read()).length > 0;) yield* chunks;
}
