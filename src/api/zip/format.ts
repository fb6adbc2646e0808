// The records of a zip file whose entries are stored as they are. Sections are those of PKWARE's APPNOTE 6.3.
// yazl is not used: its time is quadratic in the entries, and its predicted size is wrong from about a thousand.

export interface Entry {
  readonly name: string;
  readonly size: number;
  /** Where its local header is. */
  readonly offset: number;
  /** Unix seconds. Neither this nor the CRC changes the length of a record. */
  modifiedAt: number;
  crc: number;
}

/** A field with all its bits set means "see the Zip64 record" (4.4.1.4). */
const MAX_16 = 0xffff;
const MAX_32 = 0xffffffff;

const VERSION_PLAIN = 20;
const VERSION_ZIP64 = 45;
const MADE_ON_UNIX = (3 << 8) | VERSION_ZIP64;
const CRC_FOLLOWS = 1 << 3;
const UTF8_NAME = 1 << 11;
const PLAIN_FILE_MODE = 0o100644 * 2 ** 16;

type Field = readonly [bytes: 1 | 2 | 4 | 8, value: number];

const lengthOf = (fields: readonly Field[]): number => fields.reduce((sum, [bytes]) => sum + bytes, 0);

/** Little-endian numbers, then a name, then more numbers. */
function record(fields: readonly Field[], name = '', extra: readonly Field[] = []): Buffer {
  const buffer = Buffer.allocUnsafe(lengthOf(fields) + Buffer.byteLength(name) + lengthOf(extra));
  let at = 0;
  const write = ([bytes, value]: Field): void => {
    at = bytes === 8 ? buffer.writeBigUInt64LE(BigInt(value), at) : buffer.writeUIntLE(value, at, bytes);
  };
  fields.forEach(write);
  at += buffer.write(name, at);
  extra.forEach(write);
  return buffer;
}

/** 4.4.6. It has no time zone, so we give UTC, and the exact time in an extra field. */
function dosTime(unixSeconds: number): number {
  const at = new Date(Math.min(Math.max(unixSeconds * 1000, Date.UTC(1980, 0)), Date.UTC(2107, 0)));
  const date = ((at.getUTCFullYear() - 1980) << 9) | ((at.getUTCMonth() + 1) << 5) | at.getUTCDate();
  return date * 2 ** 16 + ((at.getUTCHours() << 11) | (at.getUTCMinutes() << 5) | (at.getUTCSeconds() >> 1));
}

/** Info-ZIP's extended timestamp, and the Zip64 field (4.5.3) if there are any `wide` values. */
function extraFields({ modifiedAt }: Entry, wide: readonly number[]): Field[] {
  // prettier-ignore
  const time: Field[] = [[2, 0x5455], [2, 5], [1, 1], [4, Math.min(Math.max(Math.floor(modifiedAt), 0), MAX_32)]];
  if (wide.length === 0) return time;
  return [[2, 1], [2, 8 * wide.length], ...wide.map((value): Field => [8, value]), ...time];
}

/** What the local and the central header have in common. */
function description(entry: Entry, crc: number, isWide: boolean, extra: readonly Field[]): Field[] {
  const size = isWide ? MAX_32 : entry.size;
  return [
    [2, isWide ? VERSION_ZIP64 : VERSION_PLAIN],
    [2, UTF8_NAME | (hasDescriptor(entry) ? CRC_FOLLOWS : 0)],
    [2, 0], // No compression.
    [4, dosTime(entry.modifiedAt)],
    [4, crc],
    [4, size],
    [4, size],
    [2, Buffer.byteLength(entry.name)],
    [2, lengthOf(extra)],
  ];
}

/** An entry up to this size is read before its header is written, so its CRC need not follow it. */
const SMALL_ENTRY_BYTES = 64 * 1024;

export const hasDescriptor = ({ size }: Entry): boolean => size > SMALL_ENTRY_BYTES;

/** 4.3.7. The sizes are given even if a descriptor follows, for readers that cannot seek. */
export function localHeader(entry: Entry): Buffer {
  const crc = hasDescriptor(entry) ? 0 : entry.crc;
  const isWide = entry.size >= MAX_32;
  const extra = extraFields(entry, isWide ? [entry.size, entry.size] : []);
  return record([[4, 0x04034b50], ...description(entry, crc, isWide, extra)], entry.name, extra);
}

/** 4.3.9 */
export function descriptor({ size, crc }: Entry): Buffer {
  const sizeField: Field = [size >= MAX_32 ? 8 : 4, size];
  return record([[4, 0x08074b50], [4, crc], sizeField, sizeField]);
}

/** 4.3.12 */
export function centralHeader(entry: Entry): Buffer {
  const { crc, offset } = entry;
  const isWide = entry.size >= MAX_32 || offset >= MAX_32;
  const extra = extraFields(entry, isWide ? [entry.size, entry.size, offset] : []);
  const fields: Field[] = [
    [4, 0x02014b50],
    [2, MADE_ON_UNIX],
    ...description(entry, crc, isWide, extra),
    [2, 0], // No comment.
    [2, 0], // The first disk.
    [2, 0], // Not marked as text.
    [4, PLAIN_FILE_MODE],
    [4, isWide ? MAX_32 : offset],
  ];
  return record(fields, entry.name, extra);
}

/** 4.3.14 to 4.3.16, for a central directory of `count` entries and `size` bytes at `offset`. */
export function ending(count: number, size: number, offset: number): Buffer {
  const shortCount: Field = [2, Math.min(count, MAX_16)];
  // prettier-ignore
  const plain: Field[] = [
    [4, 0x06054b50], [2, 0], [2, 0], shortCount, shortCount,
    [4, Math.min(size, MAX_32)], [4, Math.min(offset, MAX_32)], [2, 0],
  ];
  if (count < MAX_16 && size < MAX_32 && offset < MAX_32) return record(plain);
  // prettier-ignore
  return record([
    [4, 0x06064b50], [8, 44], [2, MADE_ON_UNIX], [2, VERSION_ZIP64], [4, 0], [4, 0],
    [8, count], [8, count], [8, size], [8, offset],
    [4, 0x07064b50], [4, 0], [8, offset + size], [4, 1],
    ...plain,
  ]);
}
