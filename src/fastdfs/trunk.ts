import { EXTENSION_FIELD_LENGTH, type FileId, type TrunkSlot } from './file-id.js';

export const SLOT_HEADER_BYTES = 24;

const FILE = 'F'.charCodeAt(0);
const LINK = 'L'.charCodeAt(0);

export type PackedId = FileId & { readonly slot: TrunkSlot; readonly size: number };

export function isPacked(id: FileId): id is PackedId {
  return id.slot !== undefined;
}

export function trunkFileName({ trunkId }: TrunkSlot): string {
  return String(trunkId).padStart(6, '0');
}

/** The header that a daemon writes before the content of `id`. */
export function slotHeaderFor(id: PackedId): Buffer {
  const header = Buffer.allocUnsafe(SLOT_HEADER_BYTES);
  header[0] = FILE;
  header.writeUInt32BE(id.slot.allocated, 1);
  header.writeUInt32BE(id.size, 5);
  header.writeUInt32BE(id.crc32, 9);
  header.writeUInt32BE(id.createdAt, 13);
  header.write(id.name.slice(-EXTENSION_FIELD_LENGTH), 17, 'latin1');
  return header;
}

/**
 * What a slot holds for `id`. Freed slots are reused, so anything but a full match is another
 * file. The content of a `link` is the logic name of the real file.
 */
export function slotHolds(header: Buffer, id: PackedId): 'file' | 'link' | 'nothing' | 'another file' {
  if (header.length < SLOT_HEADER_BYTES || (header[0] !== FILE && header[0] !== LINK)) return 'nothing';
  const matches = slotHeaderFor(id).compare(header, 1, SLOT_HEADER_BYTES, 1) === 0;
  if (!matches || SLOT_HEADER_BYTES + id.size > id.slot.allocated) return 'another file';
  return header[0] === FILE ? 'file' : 'link';
}
