import type { Config } from '../config/config.js';
import { parseFileId, type FileId } from '../fastdfs/file-id.js';
import type { Counters } from '../observe/counters.js';
import { andThen, type Eventual } from '../util/eventual.js';
import { detached, interned } from '../util/text.js';
import { DiskLookup } from './disk-lookup.js';
import type { Disks } from './disk.js';
import { AdmissionFilter } from './admission-filter.js';
import { hashOf } from './file-cache.js';
import { Miss } from './miss.js';
import { OpenFileCache } from './open-file-cache.js';
import type { LocalFile } from './local-file.js';
import { MemoryCache } from './memory-cache.js';
import { BLOCK_BYTES } from './slot.js';

/** The files of this node. Of those in demand, the very small are kept in memory, and the rest are kept open. */
export class Store {
  /** Reads with no effect on the caches. */
  readonly disk: DiskLookup;
  readonly #memory: MemoryCache;
  readonly #openFiles: OpenFileCache;
  /** A cached file's path is checked once a second, which costs about as much as opening it. So only busier files gain. */
  readonly #forCheapMisses = new AdmissionFilter({ misses: 6, withinMs: 3000 });
  /** It takes three misses, since a crawler that sends HEAD before each GET makes two. */
  readonly #forCostlyMisses = new AdmissionFilter({ misses: 3, withinMs: 600_000 });

  constructor(
    private readonly config: Config,
    disks: Disks,
    private readonly counters: Counters,
  ) {
    this.#openFiles = new OpenFileCache(config.cache.maxOpenFiles);
    this.#memory = new MemoryCache(config.cache.maxBytes);
    this.disk = new DiskLookup(config, disks, this.#openFiles);
  }

  get cacheUse(): { bytes: number; files: number } {
    return { bytes: this.#memory.files.used, files: this.#memory.files.size };
  }

  /** The id of a cached file, which need not be decoded again. */
  recall(text: string): FileId | undefined {
    return (this.#memory.files.peek(text) ?? this.#openFiles.files.peek(text))?.id;
  }

  /** `now` is by `performance.now()`. A miss is never remembered. The caller releases the file. */
  find(id: FileId, now: number): Eventual<LocalFile | Miss> {
    const { counts } = this.counters;
    const cached = this.#memory.files.take(id.text, now) ?? this.#openFiles.files.take(id.text, now);
    if (!cached) return this.#findOnDisk(id);
    if (cached.servedFrom === 'cache') counts.cacheHits++;
    else counts.cacheMisses++;
    return cached;
  }

  /** Closes the files that are only being kept open, and gives how many there were. */
  closeCachedFiles(): number {
    return this.#openFiles.evictAll();
  }

  close(): void {
    this.#openFiles.close();
    this.#memory.files.clear();
  }

  #findOnDisk(id: FileId): Eventual<LocalFile | Miss> {
    const wasCached = this.#openFiles.files.delete(id.text) || this.#memory.files.peek(id.text) !== undefined;
    return andThen(this.disk.open(id, wasCached), (found) => {
      const copy = wasCached ? this.#confirmedCopy(id, found) : undefined;
      if (copy) this.counters.counts.cacheHits++;
      else this.counters.counts.cacheMisses++;
      // A damaged file may be complete, or mended, a moment from now.
      return copy ?? (found instanceof Miss || found.damage ? found : this.#cacheIfWorthIt(found, wasCached));
    });
  }

  /** Gives the copy in memory if the lookup has found the version that was copied, and otherwise drops it. */
  #confirmedCopy(id: FileId, found: LocalFile | Miss): LocalFile | undefined {
    const copy = this.#memory.files.peek(id.text);
    if (!copy || found instanceof Miss || !copy.confirmBy(found))
      return void this.#memory.files.delete(id.text);
    found.release();
    copy.hold();
    return copy;
  }

  #cacheIfWorthIt(file: LocalFile, wasCached: boolean): Eventual<LocalFile> {
    const { maxFileBytes } = this.config.cache;
    const filter = mayStayOpen(file) ? this.#forCheapMisses : this.#forCostlyMisses;
    const isPopular = wasCached || filter.admits(hashOf(file.key), file.checkedAt);
    // A larger slot is checked block by block as it is read.
    if (file.size <= (file.location.isSlot ? Math.min(maxFileBytes, BLOCK_BYTES) : maxFileBytes)) {
      if (this.#memory.admits(file, isPopular))
        return andThen(this.#memory.add(this.#detached(file.id), file), () => file);
      // If it were kept open it would never miss again, and so would never be admitted to the memory cache.
      if (!isPopular) return file;
    }
    if (mayStayOpen(file) && this.#openFiles.admits(isPopular))
      this.#openFiles.files.set(file.kept(this.#detached(file.id)), 1);
    return file;
  }

  /** An id that shares no memory with the request. A substring would keep the whole request's text alive in a cache. */
  #detached({ text }: FileId): FileId {
    const id = parseFileId(detached(text), this.config.urls);
    // Every hit reads these two, and a string that all ids share is one less to fetch from memory.
    return Object.assign(id, { group: interned(id.group), extension: interned(id.extension) });
  }
}

/**
 * A slot is not kept open, since its whole trunk is. On a remote file system, a descriptor cannot be checked cheaply.
 */
function mayStayOpen({ location: { id, isSlot, file } }: LocalFile): boolean {
  return id.kind !== 'appender' && !isSlot && file.disk.isLocal;
}
