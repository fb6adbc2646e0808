// An id does not say which of FastDFS's two CRCs it holds, so content passes with either.
import { crc32 } from 'node:zlib';

const POLYNOMIAL = 0xedb88320;
const TABLE = Int32Array.from({ length: 256 }, (_, entry) => {
  for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? POLYNOMIAL : 0);
  return entry;
});

/** The CRC of releases before 5.12, whose right shift kept the sign. Like zlib's, it goes on from `previous`. */
export function oldCrc32(bytes: Buffer, previous = 0): number {
  let crc = ~previous;
  for (let index = 0; index < bytes.length; index++) crc = TABLE[(crc ^ bytes[index]!) & 0xff]! ^ (crc >> 8);
  return ~crc >>> 0;
}

/** In the order in which they are worth trying. */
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
