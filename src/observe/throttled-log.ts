import type { Logger } from './log.js';

const WINDOW_MS = 10_000;
const LINES_PER_WINDOW = 20;

type Level = 'info' | 'warn' | 'error';

/**
 * A rate-limited log, for lines that visitors can cause.
 * Each reason has its own limit, so a flood of one hides no other.
 */
export class ThrottledLog {
  readonly #windows = new Map<string, { level: Level; count: number; timer: NodeJS.Timeout }>();

  constructor(private readonly log: Logger) {}

  /** `reason` must come from a closed set. `details` is called only if the line is written. */
  write(level: Level, reason: string, message: string, details?: () => object): void {
    let window = this.#windows.get(reason);
    if (!window) {
      window = { level, count: 0, timer: setTimeout(() => this.#endWindow(reason), WINDOW_MS).unref() };
      this.#windows.set(reason, window);
    }
    if (++window.count <= LINES_PER_WINDOW) this.log[level]({ reason, ...details?.() }, message);
  }

  close(): void {
    for (const reason of this.#windows.keys()) this.#endWindow(reason);
  }

  #endWindow(reason: string): void {
    const { level, count, timer } = this.#windows.get(reason)!;
    clearTimeout(timer);
    this.#windows.delete(reason);
    const suppressed = count - LINES_PER_WINDOW;
    if (suppressed > 0)
      this.log[level]({ reason, suppressed }, `${suppressed} more lines like this were left out`);
  }
}
