import type { FileId } from '../fastdfs/file-id.js';
import type { BodyPart } from '../http/reply.js';
import type { Source, Validators } from '../http/source.js';
import { FRESH_MS, type CacheEntry } from './file-cache.js';
import type { Location } from './locator.js';
import type { MemoryCopy } from './slab.js';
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

  /** It takes over one hold on `copy`, or else on the location's file. */
  constructor(
    readonly id: FileId,
    private location: Location,
    private readonly copy?: MemoryCopy,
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
    this.release = (copy ?? file).release;
    this.checkedAt = Math.floor(file.checkedAt);
  }

  /** A trunk's time moves with every file that is packed in it. */
  get writtenAt(): number | undefined {
    return this.location.slot ? undefined : this.location.file.status.mtimeMs;
  }

  range(offset: number, length: number): BodyPart {
    const { copy, location } = this;
    if (copy) return { file: copy, offset, length, guard: undefined };
    return { file: location.file, offset: location.offset + offset, length, guard: location.slot };
  }

  hold(): void {
    (this.copy ?? this.location.file).hold();
  }

  /**
   * A copy may be up to a second old. A descriptor is asked every time, or a file that has been
   * rewritten in place would be sent with its new bytes under its old length and ETag.
   */
  confirm(now: number): boolean {
    if (now - this.checkedAt < FRESH_MS) return this.copy !== undefined || this.location.file.isUnchanged();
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
