import type { FileHandle } from 'node:fs/promises';

const BLOCK_BYTES = 512 * 1024;

/**
 * The bytes from `start` to `end`, or fewer if the file is shorter. Each block is read while the one before
 * is used.
 */
export async function* readBlocks(file: FileHandle, start: number, end: number): AsyncIterable<Buffer> {
  async function blockAt(position: number): Promise<Buffer> {
    const block = Buffer.allocUnsafe(Math.min(BLOCK_BYTES, end - position));
    return block.subarray(0, (await file.read(block, 0, block.length, position)).bytesRead);
  }

  let next = blockAt(start);
  for (let position = start; ;) {
    const block = await next;
    if (block.length === 0) return;
    position += block.length;
    next = blockAt(position);
    // A failure is thrown when this block is awaited, or ignored if the caller stops first.
    next.catch(() => {});
    yield block;
  }
}
