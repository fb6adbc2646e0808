import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { YIELD_EVERY_BYTES } from './body.js';

/** A rate-limited download is sent in bursts of this duration. After a stall it may catch up by one burst at most. */
const BURST_MS = 100;

/** The most that is written at once at this rate. A body that is no larger needs no pacing. */
export function burstBytesAt(bytesPerSecond: number): number {
  return Math.min(Math.ceil((bytesPerSecond * BURST_MS) / 1000), YIELD_EVERY_BYTES);
}

/** Limits the rate of one body. The send timeout does not count these pauses, since the client did not cause them. */
export class Pacer {
  readonly burstBytes: number;
  #nextAt = performance.now();

  constructor(private readonly bytesPerSecond: number) {
    this.burstBytes = burstBytesAt(bytesPerSecond);
  }

  /** Resolves when more may be sent. */
  async wait(): Promise<void> {
    const waitMs = this.#nextAt - performance.now();
    if (waitMs > 0) await sleep(waitMs);
  }

  sent(bytes: number): void {
    this.#nextAt =
      Math.max(this.#nextAt, performance.now() - BURST_MS) + (bytes * 1000) / this.bytesPerSecond;
  }
}
