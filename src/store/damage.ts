import type { FileId } from '../fastdfs/file-id.js';

/** How a copy differs from what its id says. */
export interface Damage {
  readonly fault: 'size' | 'crc';
  /** For the operator. */
  readonly why: string;
}

/** `copy` is a path, or another node. */
export function wrongSize(copy: string, size: number, id: FileId): Damage {
  return { fault: 'size', why: `${copy} has ${size} bytes but its id says ${id.size}` };
}

export function wrongCrc(copy: string): Damage {
  return { fault: 'crc', why: `${copy} does not have the CRC in its id` };
}
