import type { FileId } from '../fastdfs/file-id.js';
import type { Slice } from '../http/range.js';
import { Refusal } from '../http/refusal.js';
import type { BodyPart } from '../http/reply.js';
import type { Representation, Validators } from '../http/representation.js';
import { chunksOf } from '../http/transport/body.js';
import type { Damage } from './damage.js';
import { FRESH_MS, type CacheEntry } from './file-cache.js';
import { describeLocation, type Location } from './layout.js';
import { OpenFile } from './open-file.js';
import type { MemoryCopy } from './slab.js';
import { checkedBytes, type BlockCrcs } from './slot.js';
import { validatorsFromId, validatorsOfCopy, validatorsOfDamaged } from './validators.js';

/** What checking a file's content found. */
export interface Checked {
  readonly damage?: Damage;
  /** The whole content, if it is to be sent from what was checked. */
  readonly bytes?: Buffer;
  /** Set for a trunk slot that is too large for `bytes`. */
  readonly blockCrcs?: BlockCrcs;
  readonly onMismatch?: () => void;
}

/** A file of this node, read from an open descriptor or from a copy in memory. */
export class LocalFile implements Representation, CacheEntry {
  readonly key: string;
  readonly servedFrom: 'cache' | 'disk';
  readonly size: number;
  readonly etag: string | undefined;
  readonly modifiedAt: number;
  readonly changes: Validators['changes'];
  readonly isDateWeak: boolean | undefined;
  /** Set when the size or CRC is not the id's: the file is still arriving, corrupt, or rewritten in place. */
  readonly damage: Damage | undefined;
  readonly ownPath: string | undefined;
  /**
   * In whole milliseconds. V8 stores a fraction as a separate object, which would cost each hit another memory access.
   */
  checkedAt: number;
  /** Copied out of `location`, so that a cache hit need not load that object from memory. */
  readonly #file: OpenFile | MemoryCopy;
  /** Set when the bytes that are sent have to be those that were checked. */
  readonly #checked: Checked | undefined;

  /** Takes over one reference to `copy`, or else to the location's file. */
  constructor(
    readonly id: FileId,
    public location: Location,
    checked: Checked,
    copy?: MemoryCopy,
  ) {
    const { file, linked } = location;
    const size = checked.bytes?.length ?? location.size;
    this.key = id.text;
    this.servedFrom = copy ? 'cache' : 'disk';
    this.size = size;
    this.damage = checked.damage;
    const validators = checked.damage
      ? validatorsOfDamaged(size, file.status.mtimeMs)
      : id.size === undefined
        ? validatorsOfCopy(id, size, file.status.mtimeMs, checked.bytes)
        : validatorsFromId(id);
    this.etag = validators.etag;
    this.modifiedAt = validators.modifiedAt;
    this.changes = validators.changes;
    this.isDateWeak = validators.isDateWeak;
    const isPlain = !checked.bytes && !checked.blockCrcs;
    this.ownPath = isPlain && !linked ? file.path : undefined;
    this.#file = copy ?? file;
    this.#checked = copy || isPlain ? undefined : checked;
    this.checkedAt = file.checkedAt;
  }

  /** A trunk's time moves with every file that is packed in it. */
  get writtenAt(): number | undefined {
    return this.location.isSlot ? undefined : this.location.file.status.mtimeMs;
  }

  range(offset: number, length: number): BodyPart {
    const checked = this.#checked;
    if (!checked) return { file: this.#file, offset, length };
    if (checked.bytes) return checked.bytes.subarray(offset, offset + length);
    return { length, open: () => this.#readSlot({ offset, length }, checked) };
  }

  /** The same file as a cache entry, in memory if `copy` is given. `id` must be `detached` from the request's text. */
  kept(id: FileId, copy?: MemoryCopy): LocalFile {
    const location = this.location.linked ? this.location : { ...this.location, id };
    return new LocalFile(id, location, { bytes: this.#checked?.bytes }, copy);
  }

  hold(): void {
    this.#file.hold();
  }

  release(): void {
    this.#file.release();
  }

  /**
   * Whether this entry may still be served. A copy in memory is trusted for up to a second. A descriptor is checked
   * every time, or a file rewritten in place would be sent with its new bytes under its old length and ETag.
   */
  confirm(now: number): boolean {
    if (now - this.checkedAt < FRESH_MS) return !(this.#file instanceof OpenFile) || this.#file.isUnchanged();
    // A link has to be followed again.
    const { file, linked } = this.location;
    if (linked || !file.confirm(now)) return false;
    this.checkedAt = file.checkedAt;
    return true;
  }

  /** For a copy in memory that `confirm` rejected: renews it if a new lookup has found the version that was copied. */
  confirmBy({ location }: LocalFile): boolean {
    if (!this.location.file.isSameVersion(location.file.status)) return false;
    this.location = { ...this.location, file: location.file };
    this.checkedAt = location.file.checkedAt;
    return true;
  }

  #readSlot(slice: Slice, { blockCrcs, onMismatch }: Checked): AsyncIterable<Buffer> {
    const { location } = this;
    return checkedBytes(
      slice,
      this.size,
      blockCrcs!,
      ({ offset, length }) => chunksOf({ file: location.file, offset: location.offset + offset, length }),
      () => {
        onMismatch?.();
        return new Refusal('damaged', `${describeLocation(location)} has changed since its CRC was checked`);
      },
    );
  }
}
