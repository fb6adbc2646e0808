import { mix } from '../util/hash.js';

const SLOT_BITS = 17;
const COUNT_BITS = 3;
const COUNT_MASK = 2 ** COUNT_BITS - 1;

/** How often a file must be requested before a cache admits it. */
interface AdmissionRule {
  /** At most 8, since the count has three bits. */
  readonly misses: number;
  readonly withinMs: number;
}

/**
 * Counts recent cache misses in fixed memory, so that only popular files are cached. A slot counts for one file at a
 * time. If rare files shared a count, together they would pass for a popular one.
 */
export class AdmissionFilter {
  /** The low bits of a salted hash choose the slot. It holds the other 13 bits, and then the count. */
  readonly #slots = new Uint16Array(2 ** SLOT_BITS);
  #windowEnd = 0;
  /**
   * Two files that share a slot and are asked for alternately keep each other out.
   * A file's slot depends on this count, so that lasts for one window at most.
   */
  #windows = 0;

  constructor(private readonly rule: AdmissionRule) {}

  /** Counts a miss of the file whose id has this 30-bit hash, and returns whether the file may now be cached. */
  admits(hash: number, now: number): boolean {
    const slots = this.#slots;
    if (now > this.#windowEnd) {
      slots.fill(0);
      this.#windows++;
      this.#windowEnd = now + this.rule.withinMs;
    }
    const salted = mix(mix(0, this.#windows), hash) >>> 2;
    const index = salted & (slots.length - 1);
    const owner = (salted >>> SLOT_BITS) << COUNT_BITS;
    const count = slots[index]! & COUNT_MASK;
    if (slots[index]! - count !== owner) {
      // Another file wears the count down, so the more popular of the two ends up with the slot.
      slots[index] = count > 1 ? slots[index]! - 1 : owner + 1;
      return false;
    }
    if (count === this.rule.misses - 1) return true;
    slots[index]!++;
    return false;
  }
}
