const COUNTERS = 2 ** 17;
/** With more misses than this in one window, too many unrelated files would share a count. */
const MAX_MISSES = COUNTERS / 2;

/** How often a file must be requested before a cache admits it. */
interface AdmissionRule {
  readonly misses: number;
  readonly withinMs: number;
}

/** Counts recent cache misses in fixed memory, as TinyLFU's doorkeeper does, so that only popular files are cached. */
export class AdmissionFilter {
  readonly #counts = new Uint8Array(COUNTERS);
  #misses = 0;
  #windowEnd = 0;

  constructor(private readonly rule: AdmissionRule) {}

  /** Counts a miss of the file whose id has this hash, and returns whether the file may now be cached. */
  admits(hash: number, now: number): boolean {
    if (++this.#misses > MAX_MISSES || now > this.#windowEnd) {
      this.#counts.fill(0);
      this.#misses = 0;
      this.#windowEnd = now + this.rule.withinMs;
    }
    const index = hash % COUNTERS;
    if (this.#counts[index] === this.rule.misses - 1) return true;
    this.#counts[index]!++;
    return false;
  }
}
