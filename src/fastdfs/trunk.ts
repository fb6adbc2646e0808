import { FIELDS_LENGTH, SLOT_LENGTH, type FileId, type TrunkSlot } from './file-id.js';

/** A slot's header has a type byte and four numbers, and then the id's extension field. */
export const SLOT_FIXED_BYTES = 17;

/** The type byte of a slot's header. */
export const FILE = 'F'.charCodeAt(0);
export const LINK = 'L'.charCodeAt(0);

export type PackedId = FileId & { readonly slot: TrunkSlot; readonly size: number };

export function isPacked(id: FileId): id is PackedId {
  return id.slot !== undefined;
}

export function trunkFileName({ trunkId }: TrunkSlot): string {
  return String(trunkId).padStart(6, '0');
}

/** 24, unless FastDFS was rebuilt for longer extensions. */
export function slotHeaderBytes({ name }: PackedId): number {
  return SLOT_FIXED_BYTES + name.length - FIELDS_LENGTH - SLOT_LENGTH;
}

/** The header that a daemon writes before the content of `id`. */
export function slotHeaderFor(id: PackedId): Buffer {
  const header = Buffer.allocUnsafe(slotHeaderBytes(id));
  header[0] = FILE;
  header.writeUInt32BE(id.slot.allocated, 1);
  header.writeUInt32BE(id.size, 5);
  header.writeUInt32BE(id.crc32, 9);
  header.writeUInt32BE(id.createdAt, 13);
  header.write(id.name.slice(FIELDS_LENGTH + SLOT_LENGTH), SLOT_FIXED_BYTES, 'latin1');
  return header;
}

/**
 * What a slot holds for `id`. Freed slots are reused, so anything but a full match is another
 * file. The content of a `link` is the logic name of the real file.
 */
export function slotHolds(header: Buffer, id: PackedId): 'file' | 'link' | 'nothing' | 'another file' {
  const length = slotHeaderBytes(id);
  if (header.length < length || (header[0] !== FILE && header[0] !== LINK)) return 'nothing';
  const matches = slotHeaderFor(id).compare(header, 1, length, 1) === 0;
  if (!matches || length + id.size > id.slot.allocated) return 'another file';
  return header[0] === FILE ? 'file' : 'link';
}
