// The bytes of cached files live in a few large buffers that are never freed, so the collector has no work with them.
import type { ReadableFile } from '../http/reply.js';

const BLOCK_BYTES = 1024;
const SEGMENT_BLOCKS = 1024;

/** Neighbouring blocks in one segment. */
interface Run {
  readonly segment: Buffer;
  readonly firstBlock: number;
  /** Where it begins in the segment. */
  readonly start: number;
  readonly length: number;
}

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
    return new MemoryCopy(path, this.#runsOf(blocks, size), this);
  }

  free(runs: readonly Run[]): void {
    // In reverse, so that neighbours are given out together again.
    for (const { firstBlock, length } of runs.toReversed()) {
      const count = Math.ceil(length / BLOCK_BYTES);
      this.#blocksLeft += count;
      for (let block = firstBlock + count - 1; block >= firstBlock; block--) this.#freeBlocks.push(block);
    }
  }

  /** Adds a segment, and gives its first block. */
  #grow(): number {
    const first = this.#segments.length * SEGMENT_BLOCKS;
    this.#segments.push(Buffer.allocUnsafeSlow(SEGMENT_BLOCKS * BLOCK_BYTES));
    for (let block = first + SEGMENT_BLOCKS - 1; block > first; block--) this.#freeBlocks.push(block);
    return first;
  }

  /** The runs have `size` bytes in all. */
  #runsOf(blocks: readonly number[], size: number): Run[] {
    const runs: Run[] = [];
    for (let from = 0, to = 1; from < blocks.length; to++) {
      if (blocks[to] === blocks[to - 1]! + 1 && blocks[to]! % SEGMENT_BLOCKS !== 0) continue;
      const firstBlock = blocks[from]!;
      runs.push({
        segment: this.#segments[Math.floor(firstBlock / SEGMENT_BLOCKS)]!,
        firstBlock,
        start: (firstBlock % SEGMENT_BLOCKS) * BLOCK_BYTES,
        length: Math.min(size, to * BLOCK_BYTES) - from * BLOCK_BYTES,
      });
      from = to;
    }
    // `push` leaves 16 spare places in an array, and `slice` drops them.
    return runs.slice();
  }
}

/** A file's bytes in a slab. The blocks go to another file only when the last holder has released them. */
export class MemoryCopy implements ReadableFile {
  #holders = 1;
  readonly buffer: Buffer | undefined;
  readonly bufferOffset: number;

  constructor(
    readonly path: string,
    private readonly runs: readonly Run[],
    private readonly slab: Slab,
  ) {
    this.buffer = runs.length === 1 ? runs[0]!.segment : undefined;
    this.bufferOffset = runs[0]?.start ?? 0;
  }

  /** The bytes, in order, for filling. */
  views(): Buffer[] {
    return this.runs.map(({ segment, start, length }) => segment.subarray(start, start + length));
  }

  readNow(into: Buffer, start: number, length: number, position: number): boolean {
    return this.#copy(into, start, length, position) === length;
  }

  read(into: Buffer, position: number): number {
    return this.#copy(into, 0, into.length, position);
  }

  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders === 0) this.slab.free(this.runs);
  }

  #copy(into: Buffer, start: number, length: number, position: number): number {
    let copied = 0;
    for (const run of this.runs) {
      const wanted = Math.min(run.length - position, length - copied);
      const from = run.start + position;
      if (wanted > 0) copied += run.segment.copy(into, start + copied, from, from + wanted);
      position = Math.max(0, position - run.length);
    }
    return copied;
  }
}
