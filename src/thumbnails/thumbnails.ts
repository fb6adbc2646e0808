import type { Config } from '../config/config.js';
import type { ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal, Refusal } from '../http/refusal.js';
import type { Request } from '../http/request.js';
import { amended, type Representation } from '../http/representation.js';
import type { Logger } from '../observe/log.js';
import type { Report } from '../observe/report.js';
import type { Counters } from '../observe/counters.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { FRESH_MS } from '../store/file-cache.js';
import { messageOf } from '../util/errors.js';
import { run, wait, type Eventual, type Steps } from '../util/eventual.js';
import { SingleFlight } from '../util/single-flight.js';
import { createClientKey } from './client-key.js';
import { DiskCache } from './disk-cache.js';
import { MemoryCache } from './memory-cache.js';
import { ResizeQueue, SLOW_PICTURE_SECONDS } from './resize-queue.js';
import { fingerprintOf } from './resize.js';
import { SizePolicy, type ResizeOptions } from './size-policy.js';
import { versionOf, Thumbnail, type OriginalVersion } from './thumbnail.js';

/** A picture to be resized, wherever it is. */
export interface Original {
  readonly id: string;
  /** Set when a peer checks the token, and so has to be asked on every request. */
  readonly isAuthorisedByPeer: boolean;
  /** `HEAD` means that no byte will be read. */
  open(method: 'GET' | 'HEAD', gone: () => AbortSignal): Eventual<Representation>;
}

/** The result for one version of an original. Refusals are cached too, so that a broken picture is decoded only once. */
interface CacheEntry {
  readonly result: Thumbnail | ExplainedRefusal;
  readonly version: string;
  /** By `performance.now()`: when the original was last known to be that version. */
  checkedAt: number;
}

const ENTRY_OVERHEAD_BYTES = 2560;

/** Gives thumbnails from memory, from the cache directory, or by resizing. */
export class Thumbnails {
  readonly policy: SizePolicy;
  readonly #memory: MemoryCache<CacheEntry>;
  readonly #disk: DiskCache | undefined;
  readonly #queue: ResizeQueue;
  readonly #making = new SingleFlight<CacheEntry>();
  readonly #log: ThrottledLog;
  readonly #clientOf: (request: Request) => string;
  readonly #fingerprint: string;

  constructor(
    rules: ThumbnailRules,
    { workers, trustedProxies }: Config,
    private readonly counters: Counters,
    log: Logger,
  ) {
    this.policy = new SizePolicy(rules);
    this.#memory = new MemoryCache(rules.cacheBytes);
    this.#disk = rules.disk && new DiskCache(rules.disk.directory, rules.disk.maxBytes, workers);
    this.#queue = new ResizeQueue(rules, counters);
    this.#log = new ThrottledLog(log);
    this.#clientOf = createClientKey(trustedProxies);
    this.#fingerprint = fingerprintOf(rules);
  }

  get use(): Report['thumbnails'] {
    return { queued: this.#queue.pending, cacheBytes: this.#memory.bytes };
  }

  get(original: Original, options: ResizeOptions, request: Request): Eventual<Representation> {
    const key = `${options.key} ${original.id}`;
    const known = this.#memory.get(key);
    if (known && request.receivedAt - known.checkedAt < FRESH_MS && !original.isAuthorisedByPeer)
      return resultOf(known);
    return run(this.#checkOrMake(key, original, options, request));
  }

  close(): void {
    this.#memory.clear();
    this.#log.close();
  }

  *#checkOrMake(
    key: string,
    original: Original,
    options: ResizeOptions,
    request: Request,
  ): Steps<Representation> {
    const { client, receivedAt } = request;
    const source = yield* wait(original.open('HEAD', () => client.gone));
    source.release?.();
    const current = versionOf(source);

    let entry = this.#memory.get(key);
    if (entry?.version !== current.version)
      entry = yield* wait(this.#joinOrMake(key, original, current, options, request));
    if (entry.version === current.version) entry.checkedAt = Math.floor(source.checkedAt ?? receivedAt);
    const thumbnail = resultOf(entry);
    const { cacheControl } = source;
    return cacheControl ? amended(thumbnail, { cacheControl }) : thumbnail;
  }

  /** A shared resize is queued for the client that asked first. If that one is refused, the others queue it again. */
  async #joinOrMake(
    key: string,
    original: Original,
    seen: OriginalVersion,
    options: ResizeOptions,
    request: Request,
  ): Promise<CacheEntry> {
    let isOwn = false;
    const join = (): Promise<CacheEntry> =>
      this.#making.join(`${key} ${seen.version}`, request.client.gone, (abandoned) => {
        isOwn = true;
        return this.#make(key, original, seen, options, this.#clientOf(request), abandoned);
      });
    return join().catch((error: unknown) => {
      if (!isOwn && error instanceof Refusal && error.reason === 'overloaded') return join();
      throw error;
    });
  }

  async #make(
    key: string,
    original: Original,
    seen: OriginalVersion,
    options: ResizeOptions,
    client: string,
    abandoned: AbortSignal,
  ): Promise<CacheEntry> {
    // Listed sizes are too few to flush a cache with, so they count towards no client's share.
    const owner = options.isListed ? undefined : client;
    const keep = (result: CacheEntry['result'], { version }: OriginalVersion): CacheEntry => {
      const entry = { result, version, checkedAt: -FRESH_MS };
      // A picture that took too long may do better on a quieter machine.
      const isTemporary = !(result instanceof Thumbnail) && result.status >= 500;
      const bytes = ENTRY_OVERHEAD_BYTES + (result instanceof Thumbnail ? result.size : 0);
      this.#memory.set(key, entry, bytes, owner, isTemporary ? SLOW_PICTURE_SECONDS * 1000 : undefined);
      return entry;
    };
    const diskKey = ({ version }: OriginalVersion): string => [key, version, this.#fingerprint].join('\n');

    const stored = await this.#disk?.get(diskKey(seen), owner).catch(this.#diskFailed);
    if (stored) {
      this.counters.counts.thumbnailDiskHits++;
      return keep(new Thumbnail(stored, seen), seen);
    }
    try {
      const open = (signal: AbortSignal): Eventual<Representation> => original.open('GET', () => signal);
      const [picture, read] = await this.#queue.make(open, options, client, abandoned);
      void this.#disk?.set(diskKey(read), picture, owner).catch(this.#diskFailed);
      return keep(new Thumbnail(picture, read), read);
    } catch (error) {
      if (error instanceof ExplainedRefusal) return keep(error, seen);
      throw error;
    }
  }

  /** A cache directory that fails is only logged, since thumbnails can be made without it. */
  readonly #diskFailed = (error: unknown): undefined => {
    this.#log.write('error', 'thumbnail_cache', `edge.thumbnail.cache_dir: ${messageOf(error)}`);
    return undefined;
  };
}

function resultOf({ result }: CacheEntry): Thumbnail {
  if (result instanceof Thumbnail) return result;
  throw result;
}
