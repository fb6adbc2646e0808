import type { FileId } from '../fastdfs/file-id.js';
import { Frame } from '../http/frame.js';
import type { Prebuilt } from '../http/prebuilt.js';
import { Refusal } from '../http/refusal.js';
import type { BodyPart } from '../http/reply.js';
import type { Source, Validators } from '../http/source.js';
import { wait, type Steps } from '../util/eventual.js';
import { FRESH_MS } from './descriptors.js';
import type { Disk } from './disk.js';
import type { Location } from './locator.js';
import type { FileStatus } from './open-file.js';
import { validatorsFromId, validatorsFromStatus } from './validators.js';

/** File times can be as coarse as this, so a file younger than it may change again without its status showing it. */
const TIMESTAMP_GRAIN_MS = 2000;

/** The kernel does not forget a path that is in use this often. */
const PATH_STAYS_CACHED_MS = 5000;

/** A source of bytes on this node. */
export abstract class LocalFile implements Source {
  abstract readonly origin: 'cache' | 'disk';
  readonly size: number;
  readonly etag: string;
  readonly modifiedAt: number;
  readonly changes: boolean;
  /** Not the size that its id says: still arriving, damaged, or rewritten in place. */
  readonly wrongSize: boolean;
  readonly ownPath: string | undefined;

  constructor(
    readonly id: FileId,
    { file, size, linked, slot }: Location,
  ) {
    // A link packed in a trunk has the length of its target's name where the size would be.
    const idHasSize = id.size !== undefined && !(linked && id.kind === 'trunk');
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
  }

  abstract range(offset: number, length: number): BodyPart;
  declare readonly release?: () => void;
}

/** Read from an open descriptor as it is sent. */
export class DiskFile extends LocalFile {
  readonly origin = 'disk';
  override readonly release: () => void;
  /** Set if it has just been read for the cache. */
  bytes: Buffer | undefined;
  prebuilt: Prebuilt | undefined;

  constructor(
    id: FileId,
    private readonly location: Location,
  ) {
    super(id, location);
    this.release = location.file.release;
  }

  get checkedAt(): number {
    return this.location.file.openedAt;
  }

  /** A trunk's time moves with every file that is packed in it. */
  get writtenAt(): number | undefined {
    return this.location.slot ? undefined : this.location.file.status.mtimeMs;
  }

  /** Takes it for one more request, if its descriptor is still open and fresh. */
  holdAgain(now: number): boolean {
    const { file } = this.location;
    if (!file.isOpen || now - file.openedAt >= FRESH_MS) return false;
    file.hold();
    return true;
  }

  range(offset: number, length: number): BodyPart {
    if (this.bytes) return this.bytes.subarray(offset, offset + length);
    const { file, slot } = this.location;
    return { file, offset: this.location.offset + offset, length, guard: slot };
  }
}

/** A copy in memory. Its fields are few and flat, since each object that a hit touches is a miss in the processor's cache. */
export class CachedFile extends LocalFile {
  readonly origin = 'cache';
  readonly frame: Frame;
  /** By `performance.now()`, in whole milliseconds: when the disk last agreed with this copy. */
  checkedAt: number;
  readonly #disk: Disk;
  /** Absent behind a link, which has to be followed again. */
  readonly #path: string | undefined;
  readonly #inode: number;
  readonly #fileSize: number;
  /** Any write, rename or change of times moves this. It is NaN, and matches nothing, for a file too young to trust it. */
  readonly #changedAt: number;

  private constructor(id: FileId, location: Location) {
    super(id, location);
    const { disk, path, status, openedAt } = location.file;
    this.frame = new Frame(location.size);
    this.checkedAt = Math.floor(openedAt);
    this.#disk = disk;
    this.#path = location.linked ? undefined : path;
    this.#inode = status.ino;
    this.#fileSize = status.size;
    this.#changedAt = Date.now() - status.ctimeMs > TIMESTAMP_GRAIN_MS ? status.ctimeMs : NaN;
  }

  static *read(id: FileId, location: Location): Steps<CachedFile> {
    const copy = new CachedFile(id, location);
    const { file, offset, size } = location;
    if ((yield* wait(file.read(copy.frame.body, offset))) < size) {
      throw new Refusal('unreadable', `${file.path} ends before byte ${offset + size}`);
    }
    yield* wait(location.slot?.verify());
    return copy;
  }

  /** Checks a file in steady use with one call. False means only that it needs a proper look. */
  confirmNow(now: number): boolean {
    if (this.#path === undefined || now - this.checkedAt > PATH_STAYS_CACHED_MS) return false;
    const status = this.#disk.statusNow(this.#path);
    if (!status || !this.isCopyOf(status)) return false;
    this.checkedAt = Math.floor(now);
    return true;
  }

  isCopyOf({ ino, size, ctimeMs }: FileStatus): boolean {
    return ctimeMs === this.#changedAt && ino === this.#inode && size === this.#fileSize;
  }

  range(offset: number, length: number): BodyPart {
    return this.frame.body.subarray(offset, offset + length);
  }
}
