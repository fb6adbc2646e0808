import { performance } from 'node:perf_hooks';
import { descriptorLimit } from '../util/descriptors.js';
import { monotonicMs } from '../util/time.js';
import { FileCache } from './file-cache.js';
import type { LocalFile } from './local-file.js';
import type { Trunks } from './layout.js';
import type { OpenFile } from './open-file.js';

/** The rest of the process's descriptors are left for clients and their downloads. */
const SHARE_OF_LIMIT = { files: 1 / 2, trunks: 1 / 16 };
const MAX_TRUNKS = 1024;
/** Once this many files are open, only popular ones are added. */
const MAX_ADMITTED_FREELY = 128;

/** An idle file is closed after this long, so that a deleted one frees its disk space. */
const IDLE_MS = 5000;
const SWEEP_EVERY_MS = 100;
/** Bounds how long a sweep holds up requests. */
const MAX_CLOSES_AT_ONCE = 500;
const PAUSE_AFTER_SHORTAGE_MS = 10_000;

/** The descriptors that stay open from one request to the next. */
export class OpenFileCache implements Trunks {
  /** By id. */
  readonly files: FileCache<LocalFile>;
  /** By path. */
  readonly #trunks: FileCache<OpenFile>;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_EVERY_MS).unref();
  #pausedUntil = 0;

  constructor(maxFiles: number) {
    const limit = descriptorLimit() ?? 1024;
    this.files = new FileCache(Math.min(maxFiles, Math.floor(limit * SHARE_OF_LIMIT.files)));
    this.#trunks = new FileCache(Math.min(maxFiles, MAX_TRUNKS, Math.floor(limit * SHARE_OF_LIMIT.trunks)));
  }

  /** Whether one more file may be kept. Room is then made for it. */
  admits(isPopular: boolean): boolean {
    return (
      this.#pausedUntil === 0 &&
      (isPopular || this.files.size < MAX_ADMITTED_FREELY) &&
      this.files.makeRoom(1)
    );
  }

  takeTrunk(path: string): OpenFile | undefined {
    const trunk = this.#trunks.take(path, monotonicMs());
    if (!trunk) this.#trunks.delete(path);
    return trunk;
  }

  keepTrunk(trunk: OpenFile): void {
    if (this.#pausedUntil === 0 && this.#trunks.makeRoom(1)) this.#trunks.set(trunk, 1);
  }

  /** Empties the cache, and admits nothing for `pauseMs`. Returns how many entries there were. */
  evictAll(pauseMs = PAUSE_AFTER_SHORTAGE_MS): number {
    const count = this.files.size + this.#trunks.size;
    this.#pausedUntil = performance.now() + pauseMs;
    this.files.clear();
    this.#trunks.clear();
    return count;
  }

  close(): void {
    clearInterval(this.#sweeper);
    this.evictAll(Infinity);
  }

  #sweep(): void {
    if (performance.now() > this.#pausedUntil) this.#pausedUntil = 0;
    this.files.dropIdle(IDLE_MS, MAX_CLOSES_AT_ONCE);
    this.#trunks.dropIdle(IDLE_MS, MAX_CLOSES_AT_ONCE);
  }
}
