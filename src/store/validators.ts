import { hash } from 'node:crypto';
import type { FileId } from '../fastdfs/file-id.js';
import type { Validators } from '../http/representation.js';
import { latin1Of } from '../util/text.js';
import { unixSeconds } from '../util/time.js';

/** An appender up to this size has a tag made from its content. Nodes must agree on it, so it is no setting. */
export const MAX_HASHED_BYTES = 64 * 1024;

const HOUR = 3600;
/**
 * A large appender's ETag has its size and the hour of its last write. Hours are counted from this many seconds before
 * the file was created, so that the first upload seldom ends near the end of an hour.
 */
const HOURS_BEGIN_EARLY = 60;
/**
 * A replica's modification time can be 2 s before its source's, so near the end of an hour they may differ on the hour.
 */
const DOUBTFUL_SECONDS = 4;
/** How long after an hour its writes are taken to have reached every replica. */
const SETTLING_SECONDS = 900;

/** An ETag that starts with this tells another node that the copy is damaged. */
export const DAMAGED_TAG_PREFIX = '"damaged-';

/** From the id alone, and so the same on every replica, for a file that never changes. */
export function validatorsFromId(id: FileId): Validators {
  return { etag: tag(id.createdAt, id.size ?? 0, id.crc32), modifiedAt: id.createdAt, changes: false };
}

/** For a copy that is not what its id says, and may be mended at any time. */
export function validatorsOfDamaged(size: number, mtimeMs: number): Validators {
  const etag = DAMAGED_TAG_PREFIX + tag(Math.round(mtimeMs * 1000), size).slice(1);
  return { etag, modifiedAt: secondsOf(mtimeMs), changes: 'unknown' };
}

/** For a slave or an appender, whose id does not describe it. `content` is needed for a small appender. */
export function validatorsOfCopy(id: FileId, size: number, mtimeMs: number, content?: Buffer): Validators {
  const modifiedAt = secondsOf(mtimeMs);
  // Replication keeps whole seconds only, which is enough for a slave: it is written once.
  if (id.kind !== 'appender') return { etag: tag(modifiedAt, size), modifiedAt, changes: false };

  const firstHour = id.createdAt - HOURS_BEGIN_EARLY;
  const hour = firstHour + Math.floor((modifiedAt - firstHour) / HOUR) * HOUR;
  const isSettled = unixSeconds() >= hour + HOUR + SETTLING_SECONDS;
  const isAgreed = modifiedAt < hour + HOUR - DOUBTFUL_SECONDS;
  const etag =
    content && size <= MAX_HASHED_BYTES
      ? `"${hash('sha1', content, 'base64url')}"`
      : isSettled && isAgreed
        ? tag(hour, size)
        : undefined;
  return { etag, modifiedAt, changes: 'appender', isDateWeak: !isSettled };
}

function secondsOf(mtimeMs: number): number {
  return Math.max(0, Math.floor(mtimeMs / 1000));
}

const HEX_DIGITS = Buffer.from('0123456789abcdef');
const [QUOTE, DASH] = Buffer.from('"-');

/** Enough for three numbers of 128 bits. */
const tagBytes = Buffer.allocUnsafeSlow(128);

/** An ETag of the numbers in hex. Joining strings instead would add a microsecond to every cache miss. */
function tag(...numbers: number[]): string {
  let at = 0;
  for (const number of numbers) {
    tagBytes[at] = at === 0 ? QUOTE! : DASH!;
    at++;
    const value = Math.abs(number);
    let unit = 1;
    while (unit * 256 <= value) unit *= 256;
    for (; unit >= 1; unit /= 256) {
      const byte = (value / unit) & 0xff;
      tagBytes[at++] = HEX_DIGITS[byte >> 4]!;
      tagBytes[at++] = HEX_DIGITS[byte & 0xf]!;
    }
  }
  tagBytes[at++] = QUOTE!;
  return latin1Of(tagBytes, 0, at);
}
