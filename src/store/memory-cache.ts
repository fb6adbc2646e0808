import type { FileId } from '../fastdfs/file-id.js';
import { Refusal } from '../http/refusal.js';
import type { FileExtent } from '../http/reply.js';
import { run, wait, type Eventual, type Steps } from '../util/eventual.js';
import { FileCache } from './file-cache.js';
import type { LocalFile } from './local-file.js';
import { Slab, slabBytes, type MemoryCopy } from './slab.js';

/** What the objects that describe a cached file cost, beyond its bytes, with the spare room that the collector keeps. */
const ENTRY_OVERHEAD_BYTES = 3072;
/** Once this share of the cache is used, only popular files are added. Most files are requested only once. */
const SHARE_ADMITTED_FREELY = 1 / 8;

/** Copies of very small files. */
export class MemoryCache {
  readonly files: FileCache<LocalFile>;
  readonly #slab: Slab;
  /** The ids being read into memory, so that concurrent requests for one file copy it once. */
  readonly #loading = new Set<string>();

  constructor(maxBytes: number) {
    this.files = new FileCache(maxBytes);
    this.#slab = new Slab(maxBytes);
  }

  /** Whether a file may come in. Room is then made for it. */
  admits({ size }: LocalFile, isPopular: boolean): boolean {
    const { files } = this;
    return (isPopular || files.used < files.capacity * SHARE_ADMITTED_FREELY) && files.makeRoom(costOf(size));
  }

  /** Keeps a copy of `file` under `id`. If that fails, it releases `file`. */
  add(id: FileId, file: LocalFile): Eventual<void> {
    return run(this.#add(id, file));
  }

  *#add(id: FileId, file: LocalFile): Steps<void> {
    if (this.#loading.has(id.text)) return;
    const copy = this.#slab.allocate(file.size, file.location.file.path);
    if (!copy) return;
    this.#loading.add(id.text);
    try {
      yield* fill(copy, file.range(0, file.size) as Buffer | FileExtent);
      this.files.set(file.kept(id, copy), costOf(file.size));
    } catch (error) {
      file.release();
      throw error;
    } finally {
      copy.release();
      this.#loading.delete(id.text);
    }
  }
}

function costOf(size: number): number {
  return slabBytes(size) + ENTRY_OVERHEAD_BYTES;
}

function* fill(copy: MemoryCopy, content: Buffer | FileExtent): Steps<void> {
  let position = 0;
  for (const bytes of copy.views()) {
    if (Buffer.isBuffer(content)) content.copy(bytes, 0, position);
    else if ((yield* wait(content.file.read(bytes, position))) < bytes.length)
      throw new Refusal('unreadable', `${content.file.path} ends before byte ${content.length}`);
    position += bytes.length;
  }
}
