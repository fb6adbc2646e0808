// The bytes of cached files live in a few large buffers that are never freed, so the collector has no work with them.
import type { ReadableFile } from '../http/reply.js';

const BLOCK_BYTES = 1024;
const SEGMENT_BLOCKS = 1024;

/** What a file of `size` bytes takes up. */
export function slabBytes(size: number): number {
  return Math.ceil(size / BLOCK_BYTES) * BLOCK_BYTES;
}

/** Gives out blocks of one size, so that no mix of file sizes can fragment it. It grows as it fills. */
export class Slab {
  readonly #segments: Buffer[] = [];
  readonly #freeBlocks: number[] = [];
  #blocksLeft: number;

  constructor(maxBytes: number) {
    this.#blocksLeft = Math.floor(maxBytes / BLOCK_BYTES);
  }

  /** Undefined if there is no room, as when evicted files are still being sent. The caller fills and releases it. */
  allocate(size: number, path: string): MemoryCopy | undefined {
    const count = Math.ceil(size / BLOCK_BYTES);
    if (count > this.#blocksLeft) return undefined;
    this.#blocksLeft -= count;
    const blocks = Array.from({ length: count }, () => this.#freeBlocks.pop() ?? this.#grow());
    return new MemoryCopy(path, this.#runsOf(blocks, size), () => {
      this.#blocksLeft += count;
      // In reverse, so that neighbours are given out together again.
      for (const block of blocks.reverse()) this.#freeBlocks.push(block);
    });
  }

  /** Adds a segment, and gives its first block. */
  #grow(): number {
    const first = this.#segments.length * SEGMENT_BLOCKS;
    this.#segments.push(Buffer.allocUnsafeSlow(SEGMENT_BLOCKS * BLOCK_BYTES));
    for (let block = first + SEGMENT_BLOCKS - 1; block > first; block--) this.#freeBlocks.push(block);
    return first;
  }

  /** One view for each run of neighbouring blocks, with `size` bytes in all. */
  #runsOf(blocks: readonly number[], size: number): Buffer[] {
    const runs: Buffer[] = [];
    for (let from = 0, to = 1; from < blocks.length; to++) {
      if (blocks[to] === blocks[to - 1]! + 1 && blocks[to]! % SEGMENT_BLOCKS !== 0) continue;
      const start = (blocks[from]! % SEGMENT_BLOCKS) * BLOCK_BYTES;
      const length = Math.min(size, to * BLOCK_BYTES) - from * BLOCK_BYTES;
      runs.push(this.#segments[Math.floor(blocks[from]! / SEGMENT_BLOCKS)]!.subarray(start, start + length));
      from = to;
    }
    return runs;
  }
}

/** A file's bytes in a slab. The blocks go to another file only when the last holder has released them. */
export class MemoryCopy implements ReadableFile {
  #holders = 1;

  constructor(
    readonly path: string,
    /** The bytes, in order. */
    readonly runs: readonly Buffer[],
    private readonly free: () => void,
  ) {}

  readNow(into: Buffer, start: number, length: number, position: number): boolean {
    return this.#copy(into, start, length, position) === length;
  }

  read(into: Buffer, position: number): number {
    return this.#copy(into, 0, into.length, position);
  }

  hold(): void {
    this.#holders++;
  }

  readonly release = (): void => {
    if (--this.#holders === 0) this.free();
  };

  #copy(into: Buffer, start: number, length: number, position: number): number {
    let copied = 0;
    for (const run of this.runs) {
      const wanted = Math.min(run.length - position, length - copied);
      if (wanted > 0) {
        into.set(wanted === run.length ? run : run.subarray(position, position + wanted), start + copied);
        copied += wanted;
      }
      position = Math.max(0, position - run.length);
    }
    return copied;
  }
}
