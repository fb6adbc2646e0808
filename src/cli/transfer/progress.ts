import { printable } from './cluster.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 20;
const CLEAR_LINE = '\r\x1b[K';

export function canShowProgress(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}

/** Wrapping is off meanwhile, because a line wider than the terminal could not be drawn over. */
export function drawProgress(line: string): void {
  process.stderr.write(`${CLEAR_LINE}\x1b[?7l${line}\x1b[?7h`);
}

export function clearProgress(): void {
  process.stderr.write(CLEAR_LINE);
}

/** Passes `chunks` on, and meanwhile draws a bar if stderr is a terminal. `before` bytes of `size` were there already. */
export async function* withProgress(
  chunks: AsyncIterable<Buffer>,
  name: string,
  size: number,
  before = 0,
): AsyncIterable<Buffer> {
  if (!canShowProgress()) {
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
        const speed = `${amount(rate)}/s  ${timeLeft((size - done) / rate)}`;
        drawProgress(`${bar(done / size)} of ${amount(size)}  ${speed}  ${printable(name)}`);
      }
      yield chunk;
    }
  } finally {
    clearProgress();
  }
}

/** With its percentage. */
export function bar(share: number): string {
  const done = Math.min(1, share);
  const filled = '#'.repeat(Math.floor(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
  return `[${filled}] ${String(Math.floor(done * 100)).padStart(3)}%`;
}

export function timeLeft(seconds: number): string {
  const whole = Math.ceil(Math.max(0, seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, '0')} left`;
}

export function amount(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power && 1)} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`;
}
