import type { FileId } from '../fastdfs/file-id.js';
import type { BodyPart } from '../http/reply.js';
import type { Source, Validators } from '../http/source.js';
import { FRESH_MS, type CacheEntry } from './file-cache.js';
import type { Location } from './locator.js';
import { OpenFile } from './open-file.js';
import type { MemoryCopy } from './slab.js';
import type { Slot } from './slot.js';
import { validatorsFromId, validatorsFromStatus } from './validators.js';

/** A file of this node, read from an open descriptor or from a copy in memory. */
export class LocalFile implements Source, CacheEntry {
  readonly key: string;
  readonly origin: 'cache' | 'disk';
  readonly size: number;
  readonly etag: string;
  readonly modifiedAt: number;
  readonly changes: boolean;
  /** Not the size that its id says: still arriving, damaged, or rewritten in place. */
  readonly wrongSize: boolean;
  readonly ownPath: string | undefined;
  readonly release: () => void;
  /** In whole milliseconds, since a fraction would be an object of its own, and one more to fetch from memory. */
  checkedAt: number;
  /** All that a hit needs of the location, so that it need not fetch that from memory. */
  readonly #bytes: OpenFile | MemoryCopy;
  readonly #offset: number;
  readonly #slot: Slot | undefined;

  /** It takes over one hold on `copy`, or else on the location's file. */
  constructor(
    readonly id: FileId,
    private location: Location,
    copy?: MemoryCopy,
  ) {
    const { file, size, linked, slot } = location;
    // A link packed in a trunk has the length of its target's name where the size would be.
    const idHasSize = id.size !== undefined && !(linked && id.kind === 'trunk');
    this.key = id.text;
    this.origin = copy ? 'cache' : 'disk';
    this.size = size;
    this.ownPath = slot || linked ? undefined : file.path;
    this.wrongSize = idHasSize && size !== id.size;
    const validators: Validators =
      id.size === undefined || this.wrongSize
        ? validatorsFromStatus(id, size, file.status.mtimeMs)
        : validatorsFromId(id);
    this.etag = validators.etag;
    this.modifiedAt = validators.modifiedAt;
    this.changes = validators.changes;
    this.#bytes = copy ?? file;
    this.#offset = copy ? 0 : location.offset;
    this.#slot = copy ? undefined : slot;
    this.release = this.#bytes.release;
    this.checkedAt = Math.floor(file.checkedAt);
  }

  /** A trunk's time moves with every file that is packed in it. */
  get writtenAt(): number | undefined {
    return this.location.slot ? undefined : this.location.file.status.mtimeMs;
  }

  range(offset: number, length: number): BodyPart {
    return { file: this.#bytes, offset: this.#offset + offset, length, guard: this.#slot };
  }

  hold(): void {
    this.#bytes.hold();
  }

  /**
   * A copy may be up to a second old. A descriptor is asked every time, or a file that has been rewritten in
   * place would be sent with its new bytes under its old length. An ETag from the id depends on the size alone.
   */
  confirm(now: number): boolean {
    if (now - this.checkedAt < FRESH_MS) {
      const bytes = this.#bytes;
      if (!(bytes instanceof OpenFile)) return true;
      return this.id.size === undefined ? bytes.isUnchanged() : bytes.hasSize(this.size);
    }
    // A link has to be followed again.
    const { file, linked } = this.location;
    if (linked || !file.confirm(now)) return false;
    this.checkedAt = Math.floor(file.checkedAt);
    return true;
  }

  /** For a copy that could not be confirmed. Keeps it if a new lookup found the version that was copied. */
  confirmBy(location: Location): boolean {
    if (!this.location.file.isSameVersion(location.file.status)) return false;
    this.location = location;
    this.checkedAt = Math.floor(location.file.checkedAt);
    return true;
  }
}
