const SLOT_BITS = 18;
/** The counts start again after this many misses, so that only recent visits add up. */
const WINDOW = 32_768;
/** Two would let in a scan that sends HEAD before each GET. */
const VISITS_TO_ENTER = 3;

/** Counts recent cache misses in fixed memory, so that a file takes a place only once it has proved popular. */
export class Doorkeeper {
  readonly #visits = new Uint8Array(2 ** SLOT_BITS);
  #misses = 0;

  /** Counts a miss of the file whose id has this hash, and says whether the file has earned a place. */
  admits(hash: number): boolean {
    if (++this.#misses % WINDOW === 0) this.#visits.fill(0);
    const slot = hash % 2 ** SLOT_BITS;
    return this.#visits[slot] === VISITS_TO_ENTER - 1 || (this.#visits[slot]!++, false);
  }
}
