const WINDOW_MS = 4000;
/** Keeps the first bytes, which only fill a buffer, from looking like a great speed. */
const MIN_WINDOW_MS = 500;

/** Bytes a second, over the last few seconds. */
export class Speed {
  #samples: { readonly at: number; readonly bytes: number }[] = [];

  add(bytes: number): void {
    this.#forgetOld();
    this.#samples.push({ at: performance.now(), bytes });
  }

  get now(): number {
    this.#forgetOld();
    const [first] = this.#samples;
    if (!first) return 0;
    const bytes = this.#samples.reduce((sum, sample) => sum + sample.bytes, 0);
    return (bytes * 1000) / Math.max(MIN_WINDOW_MS, performance.now() - first.at);
  }

  #forgetOld(): void {
    const oldest = performance.now() - WINDOW_MS;
    this.#samples = this.#samples.filter(({ at }) => at > oldest);
  }
}
