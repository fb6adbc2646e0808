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

/** `Date.now()`, except inside `withClockHeld`. */
export function unixMs(): number {
  return heldMs ?? Date.now();
}

export function unixSeconds(): number {
  return Math.floor(unixMs() / 1000);
}

/** Reads the clock once for all of a short, synchronous task. Each request would otherwise read it about five times. */
export function withClockHeld(task: () => void): void {
  heldMs = Date.now();
  try {
    task();
  } finally {
    heldMs = undefined;
  }
}
