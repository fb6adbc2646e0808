import { hash } from 'node:crypto';
import type { BodyPart } from '../http/reply.js';
import type { Source } from '../http/source.js';
import { unixSeconds } from '../util/time.js';
import type { Picture } from './resize.js';

/** What a thumbnail was made from. */
export interface Provenance extends Pick<Source, 'modifiedAt' | 'changes' | 'isDateWeak'> {
  /** Differs whenever the original's bytes may. */
  readonly version: string;
}

export function provenanceOf(source: Source): Provenance {
  const { etag, size, modifiedAt, changes, isDateWeak, writtenAt } = source;
  // With no tag, only a local file's exact time tells its versions apart. Another node's is taken to be new each second.
  const tag = etag ?? (writtenAt === undefined ? `${modifiedAt} seen at ${unixSeconds()}` : '');
  return { version: `${tag} ${size} ${writtenAt ?? ''}`, modifiedAt, changes, isDateWeak };
}

export class Thumbnail implements Source {
  readonly origin = 'thumbnail';
  readonly size: number;
  readonly etag: string;
  readonly modifiedAt: number;
  readonly changes: Source['changes'];
  readonly isDateWeak: boolean | undefined;
  readonly version: string;
  readonly exactType: string;
  readonly #bytes: Buffer;

  constructor({ format, bytes }: Picture, original: Provenance) {
    this.size = bytes.length;
    // From the bytes, since another processor or libvips may make others, and a cache must not splice the two.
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
