import { performance } from 'node:perf_hooks';
import { LRUCache } from 'lru-cache';
import { mix } from '../util/hash.js';

/** A change on disk must show within a second, whatever is cached. */
export const FRESH_MS = 980;

/** An entry that was checked this recently is in use. */
const IN_USE_MS = 3000;

export interface CacheEntry {
  readonly key: string;
  /**
   * When it was last compared with the disk, by `monotonicMs`.
   * For an entry in use, that is about a second ago at most.
   */
  readonly checkedAt: number;
  /** Whether it may still be served. */
  confirm(now: number): boolean;
  hold(): unknown;
  release(): void;
}

/**
 * An LRU cache of copies in memory, or of descriptors.
 * Entries are reference-counted, and the cache holds one reference.
 */
export class FileCache<Entry extends CacheEntry> {
  /** By `hashOf` the key. Of two keys with one hash, the later replaces the earlier. */
  readonly #entries: LRUCache<number, Entry>;

  /** Each entry has a cost, and together they stay within `capacity`. */
  constructor(readonly capacity: number) {
    this.#entries = new LRUCache({ maxSize: Math.max(1, capacity), dispose: (entry) => entry.release() });
  }

  get used(): number {
    return this.#entries.calculatedSize;
  }

  get size(): number {
    return this.#entries.size;
  }

  /** The entry, whether or not it is still good. */
  peek(key: string): Entry | undefined {
    const entry = this.#entries.peek(hashOf(key));
    if (entry?.key !== key) return undefined;
    // The request goes on with the entry's own string, which `hashOf` then knows without comparing the text.
    last.key = entry.key;
    return entry;
  }

  /** The entry, if it may be served. The caller releases it. */
  take(key: string, now: number): Entry | undefined {
    const entry = this.peek(key);
    if (!entry) return undefined;
    // Marking an entry as used once a second is enough.
    if (now - entry.checkedAt >= FRESH_MS) this.#entries.get(hashOf(key));
    if (!entry.confirm(now)) return undefined;
    entry.hold();
    return entry;
  }

  /** Evicts only entries that are not in use: swapping one popular file for another would only make work. */
  makeRoom(cost: number): boolean {
    while (this.used + cost > this.capacity) {
      if (cost > this.capacity || this.dropIdle(IN_USE_MS, 1) === 0) return false;
    }
    return true;
  }

  set(entry: Entry, cost: number): void {
    entry.hold();
    this.#entries.set(hashOf(entry.key), entry, { size: cost });
  }

  /** Says whether it was there. */
  delete(key: string): boolean {
    return this.peek(key) !== undefined && this.#entries.delete(hashOf(key));
  }

  /** Drops up to `max` of the least used entries that have been idle for `idleMs`, and gives how many. */
  dropIdle(idleMs: number, max: number): number {
    const idleSince = performance.now() - idleMs;
    let dropped = 0;
    for (; dropped < max; dropped++) {
      const [leastUsed] = this.#entries.rvalues();
      if (!leastUsed || leastUsed.checkedAt > idleSince) break;
      this.#entries.pop();
    }
    return dropped;
  }

  clear(): void {
    this.#entries.clear();
  }
}

let last = { key: '', hash: 0 };
/** A key is copied here, since reading it by words is quicker than by characters. */
const keyWords = new Int32Array(256);
const keyBytes = Buffer.from(keyWords.buffer);

/**
 * A 30-bit hash of the first 1,024 characters. A map with strings for keys would fetch several of them from memory
 * for each lookup. One request looks up one key several times, so the last hash is kept.
 */
export function hashOf(key: string): number {
  if (key === last.key) return last.hash;
  const lastWord = Math.min(key.length >> 2, keyWords.length - 1);
  keyWords[lastWord] = 0;
  keyBytes.write(key, 0, 'latin1');
  let hash = 0;
  for (let at = 0; at <= lastWord; at++) hash = mix(hash, keyWords[at]!);
  return (last = { key, hash: mix(hash, key.length) >>> 2 }).hash;
}
