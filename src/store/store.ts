import type { Config } from '../config/config.js';
import { parseFileId, type FileId } from '../fastdfs/file-id.js';
import { Refusal } from '../http/refusal.js';
import type { Tally } from '../observe/tally.js';
import { andThen, run, wait, type Eventual, type Steps } from '../util/eventual.js';
import { detached, interned } from '../util/text.js';
import type { Disks } from './disk.js';
import { Doorkeeper } from './doorkeeper.js';
import { FileCache, hashOf } from './file-cache.js';
import { KeptFiles } from './kept-files.js';
import { LocalFile } from './local-file.js';
import { Locator, Miss, type Location } from './locator.js';
import { Slab, slabBytes, type MemoryCopy } from './slab.js';

/** What the objects that describe a cached file cost, beyond its bytes. */
const ENTRY_OVERHEAD_BYTES = 2048;

/** Past this share of a cache, a file has to prove popular. Most that are asked for once never are again. */
const FREE_ENTRY_SHARE = 1 / 8;

/** The files of this node. Of those in demand, the very small are kept in memory, and the rest are kept open. */
export class Store {
  readonly #locator: Locator;
  readonly #copies: FileCache<LocalFile>;
  readonly #slab: Slab;
  readonly #kept: KeptFiles;
  readonly #doorkeeper = new Doorkeeper();
  readonly #maxCopiedBytes: number;
  /** Ids being read into memory, so that a crowd asking for one file copies it once. */
  readonly #loading = new Set<string>();

  constructor(
    private readonly config: Config,
    disks: Disks,
    private readonly tally: Tally,
  ) {
    const { maxBytes, maxFileBytes, maxOpenFiles } = config.cache;
    this.#kept = new KeptFiles(maxOpenFiles);
    this.#locator = new Locator(config, disks, this.#kept);
    this.#copies = new FileCache(maxBytes);
    this.#slab = new Slab(maxBytes);
    this.#maxCopiedBytes = maxFileBytes;
  }

  get cacheUse(): { bytes: number; files: number } {
    return { bytes: this.#copies.used, files: this.#copies.size };
  }

  /** The id of a cached file, which need not be decoded again. */
  recall(text: string): FileId | undefined {
    return (this.#copies.peek(text) ?? this.#kept.files.peek(text))?.id;
  }

  /** `now` is by `performance.now()`. A miss is never remembered. The caller releases the file. */
  find(id: FileId, now: number): Eventual<LocalFile | Miss> {
    const { counts } = this.tally;
    const cached = this.#copies.take(id.text, now) ?? this.#kept.files.take(id.text, now);
    if (!cached) return this.#findOnDisk(id);
    if (cached.origin === 'cache') counts.cacheHits++;
    else counts.cacheMisses++;
    return cached;
  }

  /** Straight from the disk, and with no effect on the cache. */
  open(id: FileId): Eventual<LocalFile | Miss> {
    return andThen(this.#locator.locate(id), (found) =>
      found instanceof Miss ? found : new LocalFile(id, found),
    );
  }

  has(id: FileId): Eventual<boolean> {
    return andThen(this.open(id), (file) => !(file instanceof Miss) && (file.release(), true));
  }

  /** Closes the files that are only being kept open, and gives how many there were. */
  giveBackDescriptors(): number {
    return this.#kept.giveBack();
  }

  close(): void {
    this.#kept.close();
    this.#copies.clear();
  }

  #findOnDisk(id: FileId): Eventual<LocalFile | Miss> {
    const wasCached = this.#kept.files.delete(id.text) || this.#copies.peek(id.text) !== undefined;
    return andThen(this.#locator.locate(id, wasCached), (found) => {
      const copy = wasCached ? this.#confirmedCopy(id, found) : undefined;
      this.tally.counts[copy ? 'cacheHits' : 'cacheMisses']++;
      return copy ?? (found instanceof Miss ? found : this.#cacheIfWorthIt(id, found, wasCached));
    });
  }

  /** Gives the copy in memory if the lookup has found the version that was copied, and otherwise drops it. */
  #confirmedCopy(id: FileId, found: Location | Miss): LocalFile | undefined {
    const copy = this.#copies.peek(id.text);
    if (!copy || found instanceof Miss || !copy.confirmBy(found)) return void this.#copies.delete(id.text);
    found.file.release();
    copy.hold();
    return copy;
  }

  #cacheIfWorthIt(id: FileId, location: Location, wasCached: boolean): Eventual<LocalFile> {
    const file = new LocalFile(id, location);
    // A file of the wrong size may be complete a moment from now.
    if (file.wrongSize) return file;
    const isPopular = wasCached || this.#doorkeeper.admits(hashOf(id.text));
    const cost = slabBytes(file.size) + ENTRY_OVERHEAD_BYTES;
    if (file.size <= this.#maxCopiedBytes) {
      if (admits(this.#copies, cost, isPopular))
        return andThen(run(this.#copy(id, location, cost)), () => file);
      // Kept open, it would never miss again, and so never earn its place in memory.
      if (!isPopular) return file;
    }
    if (mayStayOpen(id, location) && this.#kept.isKeeping && admits(this.#kept.files, 1, isPopular))
      this.#kept.files.set(new LocalFile(detachedId(id, this.config), location), 1);
    return file;
  }

  *#copy(id: FileId, location: Location, cost: number): Steps<void> {
    if (this.#loading.has(id.text)) return;
    const copy = this.#slab.allocate(location.size, location.file.path);
    if (!copy) return;
    this.#loading.add(id.text);
    try {
      yield* fill(copy, location);
      this.#copies.set(new LocalFile(detachedId(id, this.config), location, copy), cost);
    } catch (error) {
      location.file.release();
      throw error;
    } finally {
      copy.release();
      this.#loading.delete(id.text);
    }
  }
}

/** A slice of a request would keep all of the request alive in a cache. */
function detachedId({ text }: FileId, { urls }: Config): FileId {
  const id = parseFileId(detached(text), urls);
  // Every hit reads these two, and a string that all ids share is one less to fetch from memory.
  return Object.assign(id, { group: interned(id.group), extension: interned(id.extension) });
}

function admits(cache: FileCache<LocalFile>, cost: number, isPopular: boolean): boolean {
  return (isPopular || cache.used < cache.capacity * FREE_ENTRY_SHARE) && cache.makeRoom(cost);
}

/** A trunk is kept for all of its slots. On a remote file system, a descriptor could not be checked cheaply. */
function mayStayOpen({ kind }: FileId, { slot, file }: Location): boolean {
  return kind !== 'appender' && !slot && file.disk.isLocal;
}

function* fill(copy: MemoryCopy, { file, offset, size, slot }: Location): Steps<void> {
  let position = offset;
  for (const bytes of copy.runs) {
    if ((yield* wait(file.read(bytes, position))) < bytes.length)
      throw new Refusal('unreadable', `${file.path} ends before byte ${offset + size}`);
    position += bytes.length;
  }
  yield* wait(slot?.verify());
}
