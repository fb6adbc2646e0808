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

const HEX_DIGITS = Buffer.from('0123456789abcdef');
const [QUOTE, DASH] = Buffer.from('"-');

/** Each number in hex, in whole bytes. Joined from strings, it would cost a microsecond on every cache miss. */
function tag(...numbers: number[]): string {
  const codes: number[] = [];
  for (const number of numbers) {
    codes.push(codes.length === 0 ? QUOTE! : DASH!);
    const value = Math.abs(number);
    let unit = 1;
    while (unit * 256 <= value) unit *= 256;
    for (; unit >= 1; unit /= 256) {
      const byte = (value / unit) & 0xff;
      codes.push(HEX_DIGITS[byte >> 4]!, HEX_DIGITS[byte & 0xf]!);
    }
  }
  codes.push(QUOTE!);
  return String.fromCharCode(...codes);
}
