import { printable } from './cluster.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 20;
const CLEAR_LINE = '\r\x1b[K';
/** With wrapping on, a line wider than the terminal could not be drawn over. */
const unwrapped = (line: string): string => `\x1b[?7l${line}\x1b[?7h`;

/** Passes `chunks` on, and meanwhile draws a bar if stderr is a terminal. `before` bytes of `size` were there already. */
export async function* withProgress(
  chunks: AsyncIterable<Buffer>,
  name: string,
  size: number,
  before = 0,
): AsyncIterable<Buffer> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') {
    yield* chunks;
    return;
  }
  const startedAt = performance.now();
  let [done, drawnAt] = [before, -Infinity];
  try {
    for await (const chunk of chunks) {
      done += chunk.length;
      const now = performance.now();
      if (now - drawnAt >= REDRAW_MS) {
        drawnAt = now;
        const rate = (1000 * (done - before)) / Math.max(now - startedAt, REDRAW_MS);
        process.stderr.write(CLEAR_LINE + unwrapped(`${describe(done, size, rate)}  ${printable(name)}`));
      }
      yield chunk;
    }
  } finally {
    process.stderr.write(CLEAR_LINE);
  }
}

function describe(done: number, size: number, bytesPerSecond: number): string {
  const share = Math.min(1, done / size);
  const bar = '#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
  const percent = String(Math.floor(share * 100)).padStart(3);
  const secondsLeft = Math.ceil(Math.max(0, size - done) / bytesPerSecond);
  const left = `${Math.floor(secondsLeft / 60)}:${String(secondsLeft % 60).padStart(2, '0')}`;
  return `[${bar}] ${percent}% of ${amount(size)}  ${amount(bytesPerSecond)}/s  ${left} left`;
}

function amount(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power && 1)} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`;
}
