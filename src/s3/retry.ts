import { setTimeout as sleep } from 'node:timers/promises';

const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;

/** Random over the whole span, so that requests which were throttled together do not come back together. */
export async function pauseAfter(failures: number, signal?: AbortSignal): Promise<void> {
  const span = Math.min(FIRST_PAUSE_MS * 2 ** failures, MAX_PAUSE_MS);
  await sleep(Math.random() * span, undefined, { signal }).catch(() => signal?.throwIfAborted());
}
