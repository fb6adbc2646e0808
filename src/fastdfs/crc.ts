// An id does not say which of FastDFS's two CRCs it holds, so content passes with either.
import { crc32 } from '../util/crc32.js';

const POLYNOMIAL = 0xedb88320;
const TABLE = Int32Array.from({ length: 256 }, (_, entry) => {
  for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? POLYNOMIAL : 0);
  return entry;
});

/** Moves the old CRC's register past `count` zero bytes. */
function shift(crc: number, count: number): number {
  for (; count > 0; count--) crc = TABLE[crc & 0xff]! ^ (crc >> 8);
  return crc;
}

/** Slicing by 8: entry `256 * n + byte` is what a byte adds to the register when `n` more follow it. */
const SLICES = Int32Array.from({ length: 8 * 256 }, (_, entry) => shift(TABLE[entry & 0xff]!, entry >> 8));
/** The slices treat the register's top bit as a bit of content. This is what its copies, shifted in as the sign, add. */
const SIGN_TERM = shift(1 << 31, 8) ^ SLICES[4 * 256 + 0x80]!;

/** The CRC of releases before 5.12, whose right shift kept the sign. Like zlib's, it goes on from `previous`. */
function oldCrc32(bytes: Buffer, previous = 0): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = ~previous;
  let index = 0;
  for (const last = bytes.length - 8; index <= last; index += 8) {
    const low = crc ^ view.getInt32(index, true);
    const high = view.getInt32(index + 4, true);
    crc =
      SLICES[high >>> 24]! ^
      SLICES[0x100 + ((high >>> 16) & 0xff)]! ^
      SLICES[0x200 + ((high >>> 8) & 0xff)]! ^
      SLICES[0x300 + (high & 0xff)]! ^
      ((crc >> 31) & SIGN_TERM) ^
      SLICES[0x400 + (low >>> 24)]! ^
      SLICES[0x500 + ((low >>> 16) & 0xff)]! ^
      SLICES[0x600 + ((low >>> 8) & 0xff)]! ^
      SLICES[0x700 + (low & 0xff)]!;
  }
  for (; index < bytes.length; index++) crc = TABLE[(crc ^ bytes[index]!) & 0xff]! ^ (crc >> 8);
  return ~crc >>> 0;
}

/** The standard CRC and the old one, in the order in which they are worth trying. */
export const CRCS: readonly ((bytes: Buffer, previous: number) => number)[] = [crc32, oldCrc32];

/** For content that is in memory. */
export function hasCrc(expected: number, chunks: readonly Buffer[]): boolean {
  return CRCS.some((update) => chunks.reduce((crc, chunk) => update(chunk, crc), 0) === expected);
}

/** `read` may be called twice. */
export async function crcMatches(expected: number, read: () => AsyncIterable<Buffer>): Promise<boolean> {
  for (const update of CRCS) {
    let crc = 0;
    for await (const chunk of read()) crc = update(chunk, crc);
    if (crc === expected) return true;
  }
  return false;
}
