const REDRAW_MS = 100;
const BAR_WIDTH = 20;
const CLEAR_LINE = '\r\x1b[K';
/** With wrapping on, a line wider than the terminal could not be drawn over. */
const unwrapped = (line: string): string => `\x1b[?7l${line}\x1b[?7h`;

export function showsProgress(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}

/** Drawn on stderr, and only if that is a terminal. */
export class ProgressBar {
  readonly #isShown = showsProgress();
  readonly #startedAt = performance.now();
  #drawnAt = -Infinity;
  #advanced = 0;

  /** `before` of `total` were done already. A total of 0 is one that is not known. */
  constructor(
    public label: string,
    public total: number,
    private readonly format: (amount: number) => string,
    private readonly before = 0,
  ) {}

  advance(amount: number): void {
    this.#advanced += amount;
    const now = performance.now();
    if (!this.#isShown || now - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = now;
    const perSecond = (1000 * this.#advanced) / Math.max(now - this.#startedAt, REDRAW_MS);
    process.stderr.write(CLEAR_LINE + unwrapped(`${this.#describe(perSecond)}  ${this.label}`));
  }

  /** Makes way for other output. The next `advance` draws it again. */
  clear(): void {
    if (this.#isShown) process.stderr.write(CLEAR_LINE);
    this.#drawnAt = -Infinity;
  }

  #describe(perSecond: number): string {
    const { total, format } = this;
    const done = this.before + this.#advanced;
    if (total === 0) return `${format(done)}  ${format(perSecond)}/s`;
    const share = Math.min(1, done / total);
    const bar = '#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-');
    const percent = String(Math.floor(share * 100)).padStart(3);
    const secondsLeft = Math.ceil(Math.max(0, total - done) / perSecond);
    const left =
      perSecond > 0 ? `${Math.floor(secondsLeft / 60)}:${String(secondsLeft % 60).padStart(2, '0')}` : '-:--';
    return `[${bar}] ${percent}% of ${format(total)}  ${format(perSecond)}/s  ${left} left`;
  }
}

export function amountOfBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power && 1)} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`;
}
