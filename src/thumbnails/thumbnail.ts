import { hash } from 'node:crypto';
import type { BodyPart } from '../http/reply.js';
import type { Representation } from '../http/representation.js';
import { unixSeconds } from '../util/time.js';
import type { Picture } from './formats.js';

/** The state of an original at the time that a thumbnail was made from it. */
export interface OriginalVersion extends Pick<Representation, 'modifiedAt' | 'changes' | 'isDateWeak'> {
  /** Differs whenever the original's bytes may. */
  readonly version: string;
}

export function versionOf(source: Representation): OriginalVersion {
  const { etag, size, modifiedAt, changes, isDateWeak, writtenAt } = source;
  // Without an ETag, a local file's versions differ in their exact write time. A remote file counts as new each second.
  const tag = etag ?? (writtenAt === undefined ? `${modifiedAt} seen at ${unixSeconds()}` : '');
  return { version: `${tag} ${size} ${writtenAt ?? ''}`, modifiedAt, changes, isDateWeak };
}

export class Thumbnail implements Representation {
  readonly servedFrom = 'thumbnail';
  readonly size: number;
  readonly etag: string;
  readonly modifiedAt: number;
  readonly changes: Representation['changes'];
  readonly isDateWeak: boolean | undefined;
  readonly version: string;
  readonly exactType: string;
  readonly #bytes: Buffer;

  constructor({ format, bytes }: Picture, original: OriginalVersion) {
    this.size = bytes.length;
    // The ETag is a hash of the bytes, since another release or processor may make other bytes for the same URL.
    this.etag = `"${hash('md5', bytes, 'base64url')}"`;
    this.modifiedAt = original.modifiedAt;
    this.changes = original.changes;
    this.isDateWeak = original.isDateWeak;
    this.version = original.version;
    this.exactType = `image/${format}`;
    // A buffer of its own, since `bytes` may be a small part of a larger one, which the cache would then hold.
    this.#bytes = Buffer.allocUnsafeSlow(bytes.length);
    this.#bytes.set(bytes);
  }

  range(offset: number, length: number): BodyPart {
    return this.#bytes.subarray(offset, offset + length);
  }
}
