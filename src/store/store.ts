import { LRUCache } from 'lru-cache';
import type { Config, Group } from '../config/config.js';
import { parseFileId, type FileId } from '../fastdfs/file-id.js';
import { HEADROOM } from '../http/frame.js';
import { Prebuilt } from '../http/prebuilt.js';
import type { Kernel } from '../native/kernel.js';
import type { Tally } from '../observe/tally.js';
import { run, type Eventual, type Steps } from '../util/eventual.js';
import { detached } from '../util/text.js';
import { FRESH_MS } from './descriptors.js';
import { Doorkeeper } from './doorkeeper.js';
import { CachedFile, DiskFile, type LocalFile } from './local-file.js';
import { Locator, Miss, type Location } from './locator.js';

/** What a cached file costs beyond its bytes: the room for a head, and the objects that describe it. */
const ENTRY_OVERHEAD_BYTES = HEADROOM + 3584;

/** Past this share of the cache, a file has to prove popular. Most that are asked for once never are again. */
const FREE_ENTRY_SHARE = 1 / 8;

const IN_USE_MS = 3000;
const COLLECT_AFTER_BYTES = 24 * 1024 * 1024;

/** The files of this node, with the small ones kept in memory. */
export class Store {
  readonly #locator: Locator;
  readonly #cache: LRUCache<string, CachedFile>;
  /** Large files in demand, for as long as the locator keeps their descriptors. */
  readonly #large = new LRUCache<string, DiskFile>({ max: 256 });
  readonly #doorkeeper = new Doorkeeper();
  readonly #groups: ReadonlyMap<string, Group>;
  readonly #maxFileBytes: number;
  /** Ids being read into memory, so that a crowd asking for one file allocates it once. */
  readonly #loading = new Set<string>();

  #droppedBytes = 0;
  #collection: NodeJS.Immediate | undefined;

  constructor(
    config: Config,
    kernel: Kernel | undefined,
    private readonly tally: Tally,
  ) {
    const { maxBytes, maxFileBytes } = config.cache;
    this.#locator = new Locator(config, kernel);
    this.#groups = new Map(config.groups.map((group) => [group.name, group]));
    this.#maxFileBytes = Math.min(maxFileBytes, maxBytes - ENTRY_OVERHEAD_BYTES);
    this.#cache = new LRUCache({
      maxSize: Math.max(1, maxBytes),
      dispose: (file) => this.#noteDropped(file.size),
      sizeCalculation: (file) => file.size + ENTRY_OVERHEAD_BYTES,
    });
  }

  get cacheUse(): { bytes: number; files: number } {
    return { bytes: this.#cache.calculatedSize, files: this.#cache.size };
  }

  /** The id of a cached file, which need not be decoded again. */
  recall(text: string): FileId | undefined {
    return (this.#cache.peek(text) ?? this.#large.peek(text))?.id;
  }

  /** `now` is by `performance.now()`. A miss is never remembered. */
  find(id: FileId, now: number): Eventual<LocalFile | Miss> {
    const cached = this.#cache.peek(id.text);
    if (!cached) return this.#findUncached(id, now);
    if (now - cached.checkedAt >= FRESH_MS) {
      // Marking a file as used once a second is enough, and spares the other hits some cache misses of the processor's.
      if (!this.#cache.get(id.text)?.confirmNow(now)) return run(this.#findOnDisk(id, cached));
    }
    this.tally.counts.cacheHits++;
    return cached;
  }

  /** Straight from the disk, and with no effect on the cache. */
  open(id: FileId): Eventual<DiskFile | Miss> {
    return run(this.#open(id));
  }

  has(id: FileId): Eventual<boolean> {
    const exists = (file: DiskFile | Miss): boolean => !(file instanceof Miss) && (file.release(), true);
    const file = this.open(id);
    return file instanceof Promise ? file.then(exists) : exists(file);
  }

  close(): void {
    this.#locator.close();
    this.#cache.clear();
  }

  *#open(id: FileId): Steps<DiskFile | Miss> {
    const location = yield* this.#locator.locate(id);
    return location instanceof Miss ? location : new DiskFile(id, location);
  }

  #findUncached(id: FileId, now: number): Eventual<LocalFile | Miss> {
    const large = this.#large.get(id.text);
    if (!large?.holdAgain(now)) return run(this.#findOnDisk(id, undefined));
    this.tally.counts.cacheMisses++;
    return large;
  }

  *#findOnDisk(id: FileId, cached: CachedFile | undefined): Steps<LocalFile | Miss> {
    const location = yield* this.#locator.locate(id, cached !== undefined);
    if (cached && !(location instanceof Miss) && cached.isCopyOf(location.file.status)) {
      cached.checkedAt = Math.floor(location.file.openedAt);
      location.file.release();
      this.tally.counts.cacheHits++;
      return cached;
    }
    this.tally.counts.cacheMisses++;
    if (cached) this.#cache.delete(id.text);
    if (location instanceof Miss) return location;

    const file = new DiskFile(id, location);
    if (file.size > this.#maxFileBytes && file.size === id.size && file.ownPath !== undefined) {
      file.prebuilt = new Prebuilt();
      this.#large.set(id.text, file);
    }
    // A file of the wrong size may be complete a moment from now.
    if (file.size > this.#maxFileBytes || file.wrongSize || this.#loading.has(id.text)) return file;
    if (this.#admits(file)) file.bytes = yield* this.#load(id, location);
    return file;
  }

  #admits({ id, size }: DiskFile): boolean {
    const { calculatedSize, maxSize } = this.#cache;
    if (calculatedSize < maxSize * FREE_ENTRY_SHARE) return true;
    if (!this.#doorkeeper.admits(id.name)) return false;
    if (calculatedSize + size + ENTRY_OVERHEAD_BYTES <= maxSize) return true;
    // When more is popular than fits, swapping one such file for another only makes garbage.
    const [leastUsed] = this.#cache.rvalues();
    return !leastUsed || performance.now() - leastUsed.checkedAt > IN_USE_MS;
  }

  /** V8 would let 64 MB of dropped files pile up before it looked. `gc` is there only in our own workers. */
  #noteDropped(bytes: number): void {
    this.#droppedBytes += bytes;
    if (this.#droppedBytes < COLLECT_AFTER_BYTES) return;
    if (this.#collection) return;
    this.#collection = setImmediate(() => {
      [this.#collection, this.#droppedBytes] = [undefined, 0];
      globalThis.gc?.();
    });
  }

  *#load(id: FileId, location: Location): Steps<Buffer> {
    this.#loading.add(id.text);
    try {
      const copy = yield* CachedFile.read(this.#detached(id), location);
      this.#cache.set(copy.id.text, copy);
      return copy.frame.body;
    } catch (error) {
      location.file.release();
      throw error;
    } finally {
      this.#loading.delete(id.text);
    }
  }

  #detached(id: FileId): FileId {
    const copy = parseFileId(detached(id.text), { datedPaths: true });
    // Every hit compares the group, and the configuration's own string is one less to fetch from memory.
    return { ...copy, group: this.#groups.get(id.group)?.name ?? copy.group };
  }
}
