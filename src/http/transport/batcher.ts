import { performance } from 'node:perf_hooks';
import { withClockHeld } from '../../util/time.js';

/** A connection with a request to answer. Times are by `performance.now()`. */
export interface BatchItem {
  /** Works out the reply. */
  decide(now: number): void;
  write(): void;
  /** Records the request, and readies the connection for the next one. */
  settle(now: number): void;
}

/** Bounds how long a reply waits for the others, and how many files are open at once. */
const MAX_BATCH = 64;

/**
 * The requests that are read together go through each step together. A write to a socket leaves
 * the processor's caches cold, so the other steps run about twice as fast over a batch as between two writes.
 * Nothing waits for a batch to fill. It is also fair: a connection gets one request per batch.
 */
export class RequestBatcher {
  readonly #waiting: BatchItem[] = [];
  #isScheduled = false;
  #isReading = false;

  /** The request joins the next batch that has room. */
  add(item: BatchItem): void {
    this.#waiting.push(item);
    if (!this.#isReading) this.#schedule();
  }

  /** Runs `read`, and then answers a batch at once, which saves a `setImmediate`. */
  answerAfter<T>(read: () => T): T {
    this.#isReading = true;
    try {
      return read();
    } finally {
      this.#isReading = false;
      this.#answerBatch();
    }
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(() => {
      this.#isScheduled = false;
      this.#answerBatch();
    });
  }

  #answerBatch(): void {
    if (this.#waiting.length === 0) return;
    const batch = this.#waiting.splice(0, MAX_BATCH);
    if (this.#waiting.length > 0) this.#schedule();
    withClockHeld(() => answer(batch));
  }
}

function answer(batch: readonly BatchItem[]): void {
  const startedAt = performance.now();
  for (const item of batch) item.decide(startedAt);
  for (const item of batch) item.write();
  const endedAt = performance.now();
  for (const item of batch) item.settle(endedAt);
}
