import type { FileStatus } from '../native/file-calls.js';

/** The kernel does not forget a path, or evict a page, that is in use this often. */
export const STAYS_CACHED_MS = 5000;

const SLOT_BITS = 16;
const [FILE, FROM, TO, UNTIL, FIELDS] = [0, 1, 2, 3, 4];

/**
 * For each file, the last range that was in the page cache a moment ago, and so need not be tested again. It outlives
 * the descriptor, since most files are opened anew for each request. Of two files with one slot, the later stays.
 */
export class CachedRanges {
  readonly #slots = new Float64Array(2 ** SLOT_BITS * FIELDS);

  /** Times are by `monotonicMs`. */
  has(file: FileStatus, from: number, to: number, now: number): boolean {
    const slots = this.#slots;
    const at = slotOf(file);
    return (
      slots[at + FILE] === identityOf(file) &&
      slots[at + FROM]! <= from &&
      to <= slots[at + TO]! &&
      now < slots[at + UNTIL]!
    );
  }

  set(file: FileStatus, from: number, to: number, now: number): void {
    const slots = this.#slots;
    const at = slotOf(file);
    slots[at + FILE] = identityOf(file);
    slots[at + FROM] = from;
    slots[at + TO] = to;
    slots[at + UNTIL] = now + STAYS_CACHED_MS;
  }
}

/** File systems number inodes in aligned groups, so the low bits alone would crowd a few slots. */
function slotOf({ ino }: FileStatus): number {
  return (Math.imul(ino, 0x9e3779b1) >>> (32 - SLOT_BITS)) * FIELDS;
}

/** Inode numbers repeat from one disk to the next. A false match costs one wait for the disk, and never a wrong byte. */
function identityOf({ ino, ctimeMs }: FileStatus): number {
  return ino + ctimeMs;
}
