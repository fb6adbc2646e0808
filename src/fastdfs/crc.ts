import { crc32 } from 'node:zlib';

const POLYNOMIAL = 0xedb88320;

/** Whether content has the CRC in an id. An id does not say which release made it, so `read` may be called twice. */
export async function crcMatches(expected: number, read: () => AsyncIterable<Buffer>): Promise<boolean> {
  let crc = 0;
  for await (const chunk of read()) crc = crc32(chunk, crc);
  return crc === expected || (await oldCrc(read())) === expected;
}

/** Before 5.12, the right shift kept the sign. */
async function oldCrc(chunks: AsyncIterable<Buffer>): Promise<number> {
  const table = Int32Array.from({ length: 256 }, (_, entry) => {
    for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? POLYNOMIAL : 0);
    return entry;
  });
  let crc = -1;
  for await (const chunk of chunks) {
    for (let index = 0; index < chunk.length; index++)
      crc = table[(crc ^ chunk[index]!) & 0xff]! ^ (crc >> 8);
  }
  return ~crc >>> 0;
}
