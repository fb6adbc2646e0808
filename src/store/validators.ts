import type { FileId } from '../fastdfs/file-id.js';
import type { Validators } from '../http/source.js';

/** From the id alone, and so the same on every replica, for a file that never changes. */
export function validatorsFromId(id: FileId): Validators {
  return { etag: tag(id.createdAt, id.size ?? 0, id.crc32), modifiedAt: id.createdAt, changes: false };
}

/** For an appender file, a slave file, or a file that is not the size that its id says. */
export function validatorsFromStatus(id: FileId, size: number, mtimeMs: number): Validators {
  const modifiedAt = Math.max(0, Math.floor(mtimeMs / 1000));
  // Replication keeps whole seconds only, which is enough for a slave: it is written once.
  if (id.kind === 'slave') return { etag: tag(modifiedAt, size), modifiedAt, changes: false };
  return { etag: tag(Math.round(mtimeMs * 1000), size), modifiedAt, changes: true };
}

function tag(first: number, second: number, third?: number): string {
  return `"${hex(first)}-${hex(second)}${third === undefined ? '' : `-${hex(third)}`}"`;
}

const HEX_PAIRS = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

/** `toString(16)` leaves JavaScript and divides in floating point, on every cache miss. */
function hex(number: number): string {
  let digits = '';
  for (let rest = Math.abs(number); rest > 0 || digits === ''; rest = Math.floor(rest / 256))
    digits = HEX_PAIRS[rest & 0xff] + digits;
  return digits;
}
