import { LRUCache } from 'lru-cache';
import type { Config } from '../config/config.js';
import { crcMatches, hasCrc } from '../fastdfs/crc.js';
import type { FileId } from '../fastdfs/file-id.js';
import { chunksOf } from '../http/transport/body.js';
import { andThen, type Eventual } from '../util/eventual.js';
import { detached } from '../util/text.js';
import { CrcCache } from './crc-cache.js';
import { wrongCrc, wrongSize } from './damage.js';
import type { Disks } from './disk.js';
import { hashOf } from './file-cache.js';
import { LocalFile, type Checked } from './local-file.js';
import { describeLocation, StoreLayout, type Location, type Trunks } from './layout.js';
import { Miss } from './miss.js';
import { BLOCK_BYTES, blockCrcsOf, createBlockCrcCache, type BlockCrcs } from './slot.js';
import { MAX_HASHED_BYTES } from './validators.js';

const SOUND: Checked = {};
/** Holds a file while its CRC is computed, if it can be read with no wait. */
const scratch = Buffer.allocUnsafeSlow(256 * 1024);

/** Finds an id on this node's disks, and checks what is there against the size and CRC in the id. */
export class DiskLookup {
  readonly #layout: StoreLayout;
  readonly #maxCheckedBytes: number;
  readonly #crcCache = new CrcCache();
  readonly #blockCrcs = createBlockCrcCache();
  /**
   * Recent slot checks, by id and trunk version.
   * Concurrent requests share one, and a bad slot is not read for each request.
   */
  readonly #slotChecks = new LRUCache<string, Promise<BlockCrcs | undefined>>({ max: 256, ttl: 2000 });

  constructor(config: Config, disks?: Disks, trunks?: Trunks) {
    this.#layout = new StoreLayout(config, disks, trunks);
    this.#maxCheckedBytes = Math.max(config.cache.maxCheckedBytes, config.cache.maxFileBytes);
  }

  /** The caller releases the file. `isRecheck` says that it was cached until now. */
  open(id: FileId, isRecheck = false): Eventual<LocalFile | Miss> {
    return andThen(this.#layout.locate(id, isRecheck), (location) => {
      if (location instanceof Miss) return location;
      const checked = this.#check(location);
      if (!(checked instanceof Promise)) return opened(id, location, checked);
      return checked.then(
        (late) => opened(id, location, late),
        (error: unknown) => {
          location.file.release();
          throw error;
        },
      );
    });
  }

  #check(location: Location): Eventual<Checked> {
    const { id, size } = location;
    if (location.isSlot) return size <= BLOCK_BYTES ? checkSmallSlot(location) : this.#checkSlot(location);
    // The tag of a small appender is made from the very bytes that are sent.
    if (id.kind === 'appender' && size <= MAX_HASHED_BYTES)
      return andThen(readWhole(location), (bytes) => ({ bytes }));
    if (id.size === undefined) return SOUND;
    if (size !== id.size) return { damage: wrongSize(location.file.path, size, id) };
    if (size > this.#maxCheckedBytes) return SOUND;
    return andThen(this.#hasCrc(location), (isSound) =>
      isSound ? SOUND : { damage: wrongCrc(location.file.path) },
    );
  }

  #hasCrc({ id, file, size }: Location): Eventual<boolean> {
    const hash = hashOf(id.text);
    const known = this.#crcCache.get(hash, id.crc32, file.status);
    if (known !== undefined) return known;
    const matches =
      size <= scratch.length && file.readNow(scratch, 0, size, 0)
        ? hasCrc(id.crc32, [scratch.subarray(0, size)])
        : crcMatches(id.crc32, () => chunksOf({ file, offset: 0, length: size }) as AsyncIterable<Buffer>);
    return andThen(matches, (isSound) => {
      if (file.isSettled) this.#crcCache.set(hash, id.crc32, file.status, isSound);
      return isSound;
    });
  }

  #checkSlot(location: Location): Eventual<Checked> {
    const { id, file, offset, size } = location;
    const passed = (blockCrcs: BlockCrcs): Checked => ({
      blockCrcs,
      onMismatch: () => (this.#blockCrcs.delete(id.text), this.#slotChecks.clear()),
    });
    const known = this.#blockCrcs.get(id.text);
    if (known) return passed(known);

    const key = `${id.text} ${file.status.ctimeMs}`;
    let check = this.#slotChecks.get(key);
    if (!check) {
      check = blockCrcsOf(id.crc32, size, () => chunksOf({ file, offset, length: size }));
      this.#slotChecks.set(key, check);
    }
    return check.then((blockCrcs) => {
      if (!blockCrcs) return { damage: wrongCrc(describeLocation(location)) };
      this.#blockCrcs.set(detached(id.text), blockCrcs);
      return passed(blockCrcs);
    });
  }
}

/** A damaged slot is never served, since its id may be made up to read the slots after it. */
function opened(id: FileId, location: Location, checked: Checked): LocalFile | Miss {
  if (!location.isSlot || !checked.damage) return new LocalFile(id, location, checked);
  location.file.release();
  return new Miss(checked.damage.why, checked.damage);
}

function checkSmallSlot(location: Location): Eventual<Checked> {
  return andThen(readWhole(location), (bytes) =>
    bytes.length === location.size && hasCrc(location.id.crc32, [bytes])
      ? { bytes }
      : { damage: wrongCrc(describeLocation(location)) },
  );
}

/** Gives fewer bytes if the file has been cut since it was opened. */
function readWhole({ file, offset, size }: Location): Eventual<Buffer> {
  const bytes = Buffer.allocUnsafe(size);
  return andThen(file.read(bytes, offset), (length) => (length < size ? bytes.subarray(0, length) : bytes));
}
