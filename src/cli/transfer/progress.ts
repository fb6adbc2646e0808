import { printable } from '../output.js';
import { amountOfBytes, ProgressBar } from '../progress-bar.js';

/** Passes `chunks` on, and meanwhile draws a bar. `before` bytes of `size` were there already. */
export async function* withProgress(
  chunks: AsyncIterable<Buffer>,
  name: string,
  size: number,
  before = 0,
): AsyncIterable<Buffer> {
  const bar = new ProgressBar(printable(name), size, amountOfBytes, before);
  try {
    for await (const chunk of chunks) {
      bar.advance(chunk.length);
      yield chunk;
    }
  } finally {
    bar.clear();
  }
}
