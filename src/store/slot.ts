// Only its CRC shows that a trunk slot is genuine. An upload can contain a forged
// slot header, and a slot can be reused for another file during a download. So all
// of a slot is checked before any is sent, and each block again as it is sent.
import { LRUCache } from 'lru-cache';
import { CRCS } from '../fastdfs/crc.js';
import type { Slice } from '../http/range.js';
import { crc32 } from '../util/crc32.js';

export const BLOCK_BYTES = 64 * 1024;

/** The CRC of each block of a slot whose whole content had its id's CRC. */
export type BlockCrcs = Uint32Array;

type Chunks = Iterable<Buffer> | AsyncIterable<Buffer>;

/** By id. They describe the content and not a copy of it, so they never go stale. */
export function createBlockCrcCache(): LRUCache<string, BlockCrcs> {
  return new LRUCache({ maxSize: 4 * 1024 * 1024, sizeCalculation: (crcs) => crcs.byteLength + 400 });
}

/** Undefined unless the content has the CRC `expected`. `read` gives all `size` bytes, and may be called twice. */
export async function blockCrcsOf(
  expected: number,
  size: number,
  read: () => Chunks,
): Promise<BlockCrcs | undefined> {
  for (const update of CRCS) {
    const crcs = new Uint32Array(Math.ceil(size / BLOCK_BYTES));
    let [whole, index] = [0, 0];
    for await (const block of blocksOf(read(), size)) {
      whole = update(block, whole);
      crcs[index++] = crc32(block);
    }
    if (whole === expected) return crcs;
  }
  return undefined;
}

/** Gives `slice` of a slot of `size` bytes. `read` is asked for the whole blocks that hold it. */
export async function* checkedBytes(
  { offset, length }: Slice,
  size: number,
  crcs: BlockCrcs,
  read: (blocks: Slice) => Chunks,
  mismatch: () => Error,
): AsyncIterable<Buffer> {
  const end = offset + length;
  let position = offset - (offset % BLOCK_BYTES);
  const blocks = { offset: position, length: Math.min(size, roundUp(end)) - position };
  for await (const block of blocksOf(read(blocks), blocks.length)) {
    if (crc32(block) !== crcs[position / BLOCK_BYTES]) throw mismatch();
    yield block.subarray(Math.max(0, offset - position), end - position);
    position += BLOCK_BYTES;
  }
}

function roundUp(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
}

/** Cuts `length` bytes into blocks. A block is valid only until the next one is asked for. */
async function* blocksOf(chunks: Chunks, length: number): AsyncIterable<Buffer> {
  let partial: Buffer | undefined;
  let filled = 0;
  for await (let chunk of chunks) {
    while (chunk.length > 0 && length > 0) {
      const blockBytes = Math.min(BLOCK_BYTES, length);
      const taken = chunk.subarray(0, blockBytes - filled);
      chunk = chunk.subarray(taken.length);
      if (taken.length < blockBytes) taken.copy((partial ??= Buffer.allocUnsafe(BLOCK_BYTES)), filled);
      filled += taken.length;
      if (filled < blockBytes) break;
      yield taken.length === blockBytes ? taken : partial!.subarray(0, blockBytes);
      [filled, length] = [0, length - blockBytes];
    }
  }
}
