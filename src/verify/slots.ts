// How a daemon lays out a trunk file. It has no index, and its slots are found by walking it:
// - A slot is a header, the content, and slack up to its allocated size.
// - Free space is zeros. A delete zeroes the slot, though older daemons leave its allocated size in the header.
// - The header is written after the content and zeroed before it, so a slot in flux is content with no header.
// - Slots need not be aligned, and a replica fills them in any order.
import { FILE, LINK, SLOT_FIXED_BYTES } from '../fastdfs/trunk.js';
import { BLOCK_BYTES, type Reader } from './reader.js';

export interface SlotHeader {
  readonly type: number;
  readonly allocated: number;
  readonly size: number;
  readonly crc32: number;
  readonly createdAt: number;
  readonly extensionField: string;
}

const EXTENSION_FIELD = /^\d*(?:\.[\w.-]+)?$/;
const ALLOCATED_BYTES = 4;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

/** Finds things in the trunk file that `reader` has open. */
export class Slots {
  readonly headerBytes: number;

  constructor(
    private readonly reader: Reader,
    extensionLength: number,
  ) {
    this.headerBytes = SLOT_FIXED_BYTES + extensionLength + 1;
  }

  /** The header at `offset`, if one is there with at most `maxFaults` of its type, sizes and extension wrong. */
  headerAt(offset: number, maxFaults = 0): SlotHeader | undefined {
    const bytes = this.reader.bytesAt(offset, this.headerBytes);
    if (bytes.length < this.headerBytes) return undefined;
    const header = {
      type: bytes[0]!,
      allocated: bytes.readInt32BE(1),
      size: bytes.readUInt32BE(5),
      crc32: bytes.readUInt32BE(9),
      createdAt: bytes.readUInt32BE(13),
      extensionField: bytes.toString('latin1', SLOT_FIXED_BYTES, this.headerBytes),
    };
    const faults =
      Number(header.type !== FILE && header.type !== LINK) +
      Number(this.headerBytes + header.size > header.allocated) +
      Number(!EXTENSION_FIELD.test(header.extensionField));
    return faults <= maxFaults ? header : undefined;
  }

  /** Where the first header from `start` on begins, or `end` if none begins before that. */
  nextHeader(start: number, end: number): number {
    for (let at = this.#nextNonZero(start, end); at < end; at = this.#nextNonZero(at, end)) {
      const chunk = this.reader.bytesAt(at).subarray(0, Math.min(end - at, BLOCK_BYTES));
      const found = [chunk.indexOf(FILE), chunk.indexOf(LINK)].filter((index) => index >= 0);
      if (found.length === 0) at += chunk.length;
      else if (this.headerAt((at += Math.min(...found)))) return at;
      else at++;
    }
    return end;
  }

  /** Where the free space that begins at `start` is over, or `end`. */
  endOfFreeSpace(start: number, end: number): number {
    for (let at = start; ;) {
      const found = this.#nextNonZero(at, end);
      if (found === at || found === end) return found;
      // An older daemon's free header is a zero, the allocated size, and zeros. A file's has a time in that span.
      const restEnd = Math.min(found + SLOT_FIXED_BYTES, end);
      const isFreeHeader = this.#nextNonZero(found + ALLOCATED_BYTES, restEnd) === restEnd;
      if (!isFreeHeader) return found;
      at = found + ALLOCATED_BYTES;
    }
  }

  #nextNonZero(start: number, end: number): number {
    for (let at = start; at < end;) {
      const bytes = this.reader.bytesAt(at);
      const length = Math.min(bytes.length, end - at, ZEROS.length);
      if (length === 0) break;
      if (bytes[0] !== 0) return at;
      if (ZEROS.compare(bytes, 0, length, 0, length) !== 0) return at + bytes.findIndex((byte) => byte !== 0);
      at += length;
    }
    return end;
  }
}
