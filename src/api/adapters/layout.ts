import { badRequest } from '../../http/refusal.js';

// Where clients cut a file into chunks.

/** Every chunk but the last has `chunkSize` bytes. */
export interface Layout {
  readonly size: number;
  readonly chunkSize: number;
  readonly chunkCount: number;
}

/** The last chunk holds the remainder. An empty file is one empty chunk. */
export function evenLayout(size: number, chunkSize: number): Layout {
  return { size, chunkSize, chunkCount: Math.max(Math.ceil(size / chunkSize), 1) };
}

/** Clients do not say whether the remainder is a chunk of its own or joins the one before, but their count does. */
export function checkLayout({ size, chunkSize, chunkCount }: Layout): void {
  const counts = new Set([Math.floor, Math.ceil].map((round) => Math.max(round(size / chunkSize), 1)));
  if (!counts.has(chunkCount))
    throw badRequest(
      `${size} bytes in chunks of ${chunkSize} make ${[...counts].join(' or ')}, not ${chunkCount}`,
    );
}

export function sizeOfChunk({ size, chunkSize, chunkCount }: Layout, index: number): number {
  return index < chunkCount - 1 ? chunkSize : size - index * chunkSize;
}

/** For a client that does not send its chunk size: whether any even layout has such a chunk. */
export function fitsEvenLayout(size: number, chunkCount: number, index: number, length: number): boolean {
  if (chunkCount === 1) return length === size;
  const chunkSize = index < chunkCount - 1 ? length : (size - length) / (chunkCount - 1);
  return Number.isInteger(chunkSize) && length > 0 && Math.ceil(size / chunkSize) === chunkCount;
}
