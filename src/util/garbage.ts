const COLLECT_AFTER_BYTES = 8 * 1024 * 1024;

let passedBytes = 0;

/**
 * For buffers that only pass through. V8 lets 32 MB of them pile up, and then marks the whole heap, cache and all.
 * Collecting the young ones sooner costs far less. `gc` is there only in our own workers.
 */
export function notePassing(bytes: number): void {
  if ((passedBytes += bytes) < COLLECT_AFTER_BYTES) return;
  passedBytes = 0;
  globalThis.gc?.({ type: 'minor' });
}
