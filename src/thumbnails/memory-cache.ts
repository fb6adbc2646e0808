import { LRUCache } from 'lru-cache';

/** The entries that one client caused. */
interface Share {
  readonly client: string;
  /** The least recently used first. */
  readonly keys: Set<string>;
  bytes: number;
}

interface Entry<Value> {
  readonly value: Value;
  readonly bytes: number;
  readonly share: Share | undefined;
}

/** The part of a cache that one client may take from the others. */
export const CLIENT_SHARE = 0.25;

/**
 * An LRU cache that one client cannot flush. Anyone may fill free room. Once there is none, a client that holds over
 * `CLIENT_SHARE` of the cache replaces its own entries, unless the oldest entry belongs to a client that holds more.
 */
export class MemoryCache<Value> {
  readonly #entries: LRUCache<string, Entry<Value>>;
  readonly #shares = new Map<string, Share>();

  constructor(private readonly maxBytes: number) {
    this.#entries = new LRUCache({
      maxSize: Math.max(1, maxBytes),
      sizeCalculation: ({ bytes }) => bytes,
      dispose: ({ share, bytes }, key) => {
        if (!share) return;
        share.keys.delete(key);
        share.bytes -= bytes;
        if (share.keys.size === 0) this.#shares.delete(share.client);
      },
    });
  }

  get bytes(): number {
    return this.#entries.calculatedSize;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    if (entry?.share?.keys.delete(key)) entry.share.keys.add(key);
    return entry?.value;
  }

  /** An entry with no `client` counts towards nobody's share. */
  set(key: string, value: Value, bytes: number, client: string | undefined, ttl?: number): void {
    this.#entries.delete(key);
    if (bytes > this.maxBytes || (client !== undefined && !this.#makeRoom(client, bytes))) return;
    const share = client === undefined ? undefined : this.#shareOf(client);
    if (share) {
      share.keys.add(key);
      share.bytes += bytes;
    }
    this.#entries.set(key, { value, bytes, share }, { ttl });
  }

  clear(): void {
    this.#entries.clear();
  }

  #shareOf(client: string): Share {
    if (!this.#shares.has(client)) this.#shares.set(client, { client, keys: new Set(), bytes: 0 });
    return this.#shares.get(client)!;
  }

  /** False if the entry is too large for the client's share. */
  #makeRoom(client: string, bytes: number): boolean {
    while (this.bytes + bytes > this.maxBytes) {
      const own = this.#shares.get(client);
      const wanted = (own?.bytes ?? 0) + bytes;
      const [oldest] = this.#entries.rvalues();
      if (wanted <= Math.max(this.maxBytes * CLIENT_SHARE, oldest?.share?.bytes ?? 0)) {
        this.#entries.pop();
        continue;
      }
      const [ownOldest] = own?.keys ?? [];
      if (ownOldest === undefined) return false;
      this.#entries.delete(ownOldest);
    }
    return true;
  }
}
