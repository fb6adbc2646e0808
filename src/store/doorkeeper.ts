const SLOTS = 16_384;
/** Two would let in a scan that sends HEAD before each GET. */
const VISITS_TO_ENTER = 3;

/** Remembers recent cache misses in fixed memory, so that a file evicts others only once it has proved popular. */
export class Doorkeeper {
  readonly #hashes = new Int32Array(SLOTS);
  readonly #visits = new Uint8Array(SLOTS);

  /** Counts a miss, and says whether the file has now earned a place. */
  admits(name: string): boolean {
    const hash = fnv1a(name);
    const slot = (hash ^ (hash >>> 16)) & (SLOTS - 1);
    const visits = this.#hashes[slot] === hash ? this.#visits[slot]! + 1 : 1;
    this.#hashes[slot] = hash;
    this.#visits[slot] = visits % VISITS_TO_ENTER;
    return visits === VISITS_TO_ENTER;
  }
}

function fnv1a(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}
