// Loops over pixels in JavaScript run on the event loop, so they work in batches and let other requests in between.
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';

export const PIXELS_PER_BATCH = 65_536;

/** Calls `visit` for each of `count` rows until it returns true, and says whether it did. */
export async function someRow(
  count: number,
  width: number,
  visit: (y: number) => boolean | void,
): Promise<boolean> {
  const rowsPerBatch = Math.ceil(PIXELS_PER_BATCH / width);
  for (let y = 0; y < count; y++) {
    if (visit(y)) return true;
    if ((y + 1) % rowsPerBatch === 0) await yieldToEventLoop();
  }
  return false;
}
