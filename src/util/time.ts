import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';

/** Runs `task`, which gives the pause before its next run and must not reject, until `signal` aborts. */
export async function repeat(task: () => Promise<number>, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) await sleep(await task(), undefined, { signal, ref: false }).catch(() => {});
}

/** Gives what `promise` gives, or undefined if that takes longer than `ms`. The work itself goes on. */
export function atMost<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout;
  const late = new Promise<undefined>((resolve) => (timer = setTimeout(() => resolve(undefined), ms)));
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

let heldMs: number | undefined;
let heldMonotonicMs: number | undefined;

/** `Date.now()`, except inside `withClockHeld`. */
export function unixMs(): number {
  return heldMs ?? Date.now();
}

export function unixSeconds(): number {
  return Math.floor(unixMs() / 1000);
}

/** `performance.now()` in whole milliseconds. Inside `withClockHeld`, it is the time at which that began. */
export function monotonicMs(): number {
  return heldMonotonicMs ?? Math.floor(performance.now());
}

/** Reads the clocks once for all of a short, synchronous task. A request would otherwise read them about eight times. */
export function withClockHeld(task: () => void): void {
  heldMs = Date.now();
  heldMonotonicMs = Math.floor(performance.now());
  try {
    task();
  } finally {
    heldMs = heldMonotonicMs = undefined;
  }
}
