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

function tag(...numbers: number[]): string {
  return `"${numbers.map((number) => number.toString(16)).join('-')}"`;
}
