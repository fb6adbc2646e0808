import { LRUCache } from 'lru-cache';
import type { ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal } from '../http/refusal.js';
import type { Request } from '../http/request.js';
import { amended, type Source } from '../http/source.js';
import type { Logger } from '../observe/log.js';
import type { Report } from '../observe/report.js';
import type { Tally } from '../observe/tally.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { FRESH_MS } from '../store/file-cache.js';
import { messageOf } from '../util/errors.js';
import { run, wait, type Eventual, type Steps } from '../util/eventual.js';
import { SharedTasks } from '../util/shared-tasks.js';
import { DiskCache } from './disk-cache.js';
import { VERSIONS } from './resize.js';
import { Menu, type Recipe } from './spelling.js';
import { provenanceOf, Thumbnail, type Provenance } from './thumbnail.js';
import { SLOW_PICTURE_SECONDS, Workshop } from './workshop.js';

/** A picture to be resized, wherever it is. */
export interface Original {
  readonly id: string;
  /** Set when another server decides who may have it, and so has to be asked on every request. */
  readonly isJudgedElsewhere: boolean;
  /** `HEAD` says that no byte will be read. */
  open(method: 'GET' | 'HEAD', gone: () => AbortSignal): Eventual<Source>;
}

/** What came of one version of an original. A refusal is kept too, or a broken picture could be decoded without end. */
interface Outcome {
  readonly result: Thumbnail | ExplainedRefusal;
  readonly version: string;
  /** By `performance.now()`: when the original was last known to be that version. */
  checkedAt: number;
}

const ENTRY_OVERHEAD_BYTES = 2560;

/** Gives thumbnails from memory, from the cache directory, or by resizing. */
export class Thumbnails {
  readonly menu: Menu;
  readonly #memory: LRUCache<string, Outcome>;
  readonly #disk: DiskCache | undefined;
  readonly #workshop: Workshop;
  readonly #making = new SharedTasks<Outcome>();
  readonly #log: ThrottledLog;

  constructor(
    private readonly rules: ThumbnailRules,
    workers: number,
    private readonly tally: Tally,
    log: Logger,
  ) {
    this.menu = new Menu(rules);
    this.#memory = new LRUCache({
      maxSize: Math.max(1, rules.cacheBytes),
      sizeCalculation: ({ result }) => ENTRY_OVERHEAD_BYTES + (result instanceof Thumbnail ? result.size : 0),
    });
    this.#disk = rules.disk && new DiskCache(rules.disk.directory, rules.disk.maxBytes, workers);
    this.#workshop = new Workshop(rules, tally);
    this.#log = new ThrottledLog(log);
  }

  get use(): Report['thumbnails'] {
    return { queued: this.#workshop.pending, cacheBytes: this.#memory.calculatedSize };
  }

  get(original: Original, recipe: Recipe, request: Request): Eventual<Source> {
    const key = `${recipe.key} ${original.id}`;
    const known = this.#memory.get(key);
    if (known && request.receivedAt - known.checkedAt < FRESH_MS && !original.isJudgedElsewhere)
      return resultOf(known);
    return run(this.#checkOrMake(key, original, recipe, request));
  }

  close(): void {
    this.#memory.clear();
    this.#log.close();
  }

  *#checkOrMake(
    key: string,
    original: Original,
    recipe: Recipe,
    { client, receivedAt }: Request,
  ): Steps<Source> {
    const source = yield* wait(original.open('HEAD', () => client.gone));
    source.release?.();
    const provenance = provenanceOf(source);

    let outcome = this.#memory.peek(key);
    if (outcome?.version !== provenance.version) {
      outcome = yield* wait(
        this.#making.join(`${key} ${provenance.version}`, client.gone, (abandoned) =>
          this.#make(key, original, provenance, recipe, abandoned),
        ),
      );
    }
    if (outcome.version === provenance.version)
      outcome.checkedAt = Math.floor(source.checkedAt ?? receivedAt);
    const thumbnail = resultOf(outcome);
    const { cacheControl } = source;
    return cacheControl ? amended(thumbnail, { cacheControl }) : thumbnail;
  }

  async #make(
    key: string,
    original: Original,
    seen: Provenance,
    recipe: Recipe,
    abandoned: AbortSignal,
  ): Promise<Outcome> {
    const keep = (result: Outcome['result'], { version }: Provenance): Outcome => {
      const outcome = { result, version, checkedAt: -FRESH_MS };
      // A picture that took too long may do better on a quieter machine.
      const isPassing = !(result instanceof Thumbnail) && result.status >= 500;
      this.#memory.set(key, outcome, isPassing ? { ttl: SLOW_PICTURE_SECONDS * 1000 } : undefined);
      return outcome;
    };
    const diskKey = ({ version }: Provenance): string =>
      [key, version, this.rules.quality, VERSIONS].join('\n');

    const stored = await this.#disk?.get(diskKey(seen)).catch(this.#diskFailed);
    if (stored) {
      this.tally.counts.thumbnailDiskHits++;
      return keep(new Thumbnail(stored, seen), seen);
    }
    try {
      const open = (signal: AbortSignal): Eventual<Source> => original.open('GET', () => signal);
      const [picture, read] = await this.#workshop.make(open, recipe, abandoned);
      void this.#disk?.set(diskKey(read), picture).catch(this.#diskFailed);
      return keep(new Thumbnail(picture, read), read);
    } catch (error) {
      if (error instanceof ExplainedRefusal) return keep(error, seen);
      throw error;
    }
  }

  /** Thumbnails are still made without it. */
  readonly #diskFailed = (error: unknown): undefined => {
    this.#log.write('error', 'thumbnail_cache', `edge.thumbnail.cache_dir: ${messageOf(error)}`);
    return undefined;
  };
}

function resultOf({ result }: Outcome): Thumbnail {
  if (result instanceof Thumbnail) return result;
  throw result;
}
