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
 * The requests that arrive in one turn of the event loop go through each step together. A write to a socket leaves
 * the processor's caches cold, so the other steps run about twice as fast over a batch as between two writes.
 * Nothing waits for a batch to fill. It is also fair: a connection gets one request per batch.
 */
export class RequestBatcher {
  readonly #waiting: BatchItem[] = [];

  add(item: BatchItem): void {
    if (this.#waiting.push(item) === 1) setImmediate(this.#run);
  }

  readonly #run = (): void => {
    const batch = this.#waiting.splice(0, MAX_BATCH);
    if (this.#waiting.length > 0) setImmediate(this.#run);
    withClockHeld(() => answer(batch));
  };
}

function answer(batch: readonly BatchItem[]): void {
  const startedAt = performance.now();
  for (const item of batch) item.decide(startedAt);
  for (const item of batch) item.write();
  const endedAt = performance.now();
  for (const item of batch) item.settle(endedAt);
}
