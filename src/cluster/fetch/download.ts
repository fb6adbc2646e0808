// A download that waits for its visitor holds a member's response: a connection, and the chunks that have come over
// it. Only so many may do that. Past the limit, the download that has waited longest is suspended: it drops the
// response, and asks for the rest when its visitor reads again. So slow visitors do not use up the worker's memory.
import type { Slice } from '../../http/range.js';

/** How many downloads in one worker may hold a response while they wait for their visitors. */
export const MAX_HELD_RESPONSES = 128;

/**
 * Suspending a download cannot free the chunk that the transport is sending. So while `MAX_HELD_RESPONSES` downloads
 * are waiting, every download passes on copies of this size.
 */
const SMALL_BUFFER_BYTES = 16 * 1024;

/**
 * A slow visitor is likely to be suspended again, and what was fetched for it in advance is then lost. So a suspended
 * download goes on with a short range, which arrives whole and leaves the connection fit for reuse. The ranges grow
 * while the visitor keeps up, and once it has taken `KEPT_UP_BYTES`, all of the rest is asked for.
 */
const FIRST_RANGE_BYTES = 64 * 1024;
const RANGE_GROWTH = 4;
const KEPT_UP_BYTES = 1024 * 1024;

const EMPTY: Buffer = Buffer.alloc(0);

// These belong to the module, so that the downloads from before a reload still count after it.
/** The downloads that are waiting for their visitors. */
const waiting = new Set<Download>();
/** Those of them that are not suspended, with the one that has waited longest first. */
const holding = new Set<Download>();

/** Where a download gets its bytes. */
export interface Upstream {
  /** Gives exactly the bytes of `slice`, or throws. */
  open(slice: Slice): AsyncIterable<Buffer>;
  /** Drops the response. What `open` last returned is not read any further. */
  disconnect(): void;
  /** Whether the member sends the file from its start, whichever range is asked for. */
  ignoresRange(): boolean;
}

/** Passes one slice of another member's file to a visitor, at the visitor's pace. */
export class Download {
  // Buffers are kept in fields and not in the generator's variables, so that `#suspend` can let go of them.
  #chunks: AsyncIterator<Buffer> | undefined;
  #unsent = EMPTY;
  #smallBuffer: Buffer | undefined;
  #bytesSinceSuspended = Infinity;

  constructor(private readonly upstream: Upstream) {}

  /** A chunk is valid only until the next one is asked for. */
  async *read({ offset, length }: Slice): AsyncIterable<Buffer> {
    while (length > 0) {
      if (this.#unsent.length === 0) await this.#receive({ offset, length });
      const chunk = this.#take();
      offset += chunk.length;
      length -= chunk.length;
      this.#bytesSinceSuspended += chunk.length;
      this.#startWaiting();
      try {
        yield chunk;
      } finally {
        this.stopWaiting();
      }
    }
  }

  stopWaiting(): void {
    waiting.delete(this);
    holding.delete(this);
  }

  #startWaiting(): void {
    waiting.add(this);
    holding.add(this);
    if (holding.size <= MAX_HELD_RESPONSES) return;
    const [longestWaiting] = holding;
    longestWaiting!.#suspend();
  }

  #suspend(): void {
    holding.delete(this);
    this.#chunks = undefined;
    this.#unsent = EMPTY;
    this.#bytesSinceSuspended = 0;
    this.upstream.disconnect();
  }

  async #receive(rest: Slice): Promise<void> {
    let next = await this.#chunks?.next();
    if (!next || next.done) {
      this.#chunks = this.upstream.open(this.#nextRange(rest))[Symbol.asyncIterator]();
      next = await this.#chunks.next();
    }
    this.#unsent = next.value as Buffer;
  }

  #nextRange(rest: Slice): Slice {
    const taken = this.#bytesSinceSuspended;
    if (taken >= KEPT_UP_BYTES || this.upstream.ignoresRange()) return rest;
    const length = Math.max(FIRST_RANGE_BYTES, taken * RANGE_GROWTH);
    return { offset: rest.offset, length: Math.min(rest.length, length) };
  }

  #take(): Buffer {
    let chunk = this.#unsent;
    if (waiting.size >= MAX_HELD_RESPONSES) {
      const buffer = (this.#smallBuffer ??= Buffer.allocUnsafe(SMALL_BUFFER_BYTES));
      chunk = buffer.subarray(0, chunk.copy(buffer));
    }
    this.#unsent = chunk.length < this.#unsent.length ? this.#unsent.subarray(chunk.length) : EMPTY;
    return chunk;
  }
}
