import fs from 'node:fs';
import { performance } from 'node:perf_hooks';
import { LRUCache } from 'lru-cache';
import type { OpenFile } from './open-file.js';

/** A change on disk must show within a second, whatever is cached. */
export const FRESH_MS = 980;

const MAX_DESCRIPTORS = 1024;
/** Most descriptors are left for clients and their downloads. */
const SHARE_OF_LIMIT = 1 / 16;

/**
 * Keeps large files and trunk files open from one request to the next. Opening again costs about
 * as much as checking a descriptor would, so each simply expires, and no deleted file stays pinned.
 */
export class Descriptors {
  readonly #open = new LRUCache<string, OpenFile>({
    max: Math.max(1, Math.min(MAX_DESCRIPTORS, Math.floor(descriptorLimit() * SHARE_OF_LIMIT))),
    dispose: (file) => file.release(),
  });
  readonly #sweeper = setInterval(() => this.#closeExpired(), FRESH_MS).unref();

  #closed = false;

  /** The caller releases the file. */
  take(path: string): OpenFile | undefined {
    const file = this.#open.get(path);
    return file && isFresh(file) ? file.hold() : undefined;
  }

  keep(file: OpenFile): void {
    if (!this.#closed && this.#open.peek(file.path) !== file) this.#open.set(file.path, file.hold());
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#sweeper);
    this.#open.clear();
  }

  #closeExpired(): void {
    for (const file of [...this.#open.values()]) if (!isFresh(file)) this.#open.delete(file.path);
  }
}

function isFresh(file: OpenFile): boolean {
  return performance.now() - file.openedAt < FRESH_MS;
}

function descriptorLimit(): number {
  try {
    return Number(
      /^Max open files\s+(\d+)/m.exec(fs.readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity,
    );
  } catch {
    return 1024; // The usual limit, where there is no /proc to ask.
  }
}
