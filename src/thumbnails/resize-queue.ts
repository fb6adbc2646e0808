import type { ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal, Refusal } from '../http/refusal.js';
import type { Representation } from '../http/representation.js';
import type { Counters } from '../observe/counters.js';
import type { Eventual } from '../util/eventual.js';
import { Semaphore } from '../util/semaphore.js';
import { FairSemaphore } from './fair-semaphore.js';
import type { InputFormat, Picture } from './formats.js';
import { readOriginal } from './read-original.js';
import { resize } from './resize.js';
import type { ResizeOptions } from './size-policy.js';
import { versionOf, type OriginalVersion } from './thumbnail.js';

/** How many originals are read while others are resized, so that one slow peer does not idle the processor. */
const READ_AHEAD = 2;

/** For how long a picture that took too long is not tried again. */
export const SLOW_PICTURE_SECONDS = 60;

/** The bounded queue of resizes. An original is read only when it is near the front, so waiting costs no memory. */
export class ResizeQueue {
  /** Resizes that are waiting or running. */
  pending = 0;
  readonly #reading: FairSemaphore;
  readonly #resizing: Semaphore;

  constructor(
    private readonly rules: ThumbnailRules,
    private readonly counters: Counters,
  ) {
    const { concurrency, maxQueued, timeoutMs: maxWaitMs } = rules;
    const ahead = Math.min(READ_AHEAD, maxQueued);
    this.#reading = new FairSemaphore(
      { maxActive: concurrency + ahead, maxWaiting: maxQueued - ahead, maxWaitMs },
      () =>
        this.#overloaded(
          `the queue is full, or the wait in it was too long (edge.thumbnail.queue is ${maxQueued})`,
        ),
    );
    this.#resizing = new Semaphore({ maxActive: concurrency, maxWaiting: ahead, maxWaitMs }, (why) =>
      this.#overloaded(why),
    );
  }

  /** libvips cannot be interrupted, so a resize that is abandoned or late still holds its slot until it ends. */
  make(
    open: (signal: AbortSignal) => Eventual<Representation>,
    options: ResizeOptions,
    client: string,
    abandoned: AbortSignal,
  ): Promise<[Picture, OriginalVersion]> {
    this.pending++;
    return new Promise((resolve, reject) => {
      const work = async (): Promise<[Picture, OriginalVersion]> => {
        const [original, current] = await this.#read(open, abandoned);
        return [await this.#resizing.run(() => this.#resize(original, options, reject), abandoned), current];
      };
      this.#reading
        .run(client, work, abandoned)
        .finally(() => this.pending--)
        .then(resolve, reject);
    });
  }

  async #read(
    open: (signal: AbortSignal) => Eventual<Representation>,
    abandoned: AbortSignal,
  ): Promise<[Picture<InputFormat>, OriginalVersion]> {
    const { timeoutMs, maxFileBytes } = this.rules;
    const late = new AbortController();
    const timer = setTimeout(
      () =>
        late.abort(
          this.#overloaded(`the original did not arrive in ${timeoutMs / 1000} s (edge.thumbnail.timeout)`),
        ),
      timeoutMs,
    );
    let source: Representation | undefined;
    try {
      source = await open(AbortSignal.any([abandoned, late.signal]));
      return [await readOriginal(source, maxFileBytes), versionOf(source)];
    } finally {
      clearTimeout(timer);
      source?.release?.();
    }
  }

  async #resize(
    original: Picture<InputFormat>,
    options: ResizeOptions,
    onLate: (refusal: Refusal) => void,
  ): Promise<Picture> {
    const { timeoutMs } = this.rules;
    const timer = setTimeout(() => {
      const why = `resizing the picture took over ${timeoutMs / 1000} s (edge.thumbnail.timeout)`;
      onLate(new ExplainedRefusal('overloaded', why, { 'Retry-After': String(SLOW_PICTURE_SECONDS) }));
    }, timeoutMs);
    const startedAt = performance.now();
    let outcome: 'done' | 'failed' = 'failed';
    try {
      const picture = await resize(original, options, this.rules);
      outcome = 'done';
      return picture;
    } finally {
      clearTimeout(timer);
      this.counters.resized(outcome, (performance.now() - startedAt) / 1000);
    }
  }

  #overloaded(why: string): Refusal {
    return new Refusal('overloaded', `no thumbnail was made: ${why}`, { 'Retry-After': '2' });
  }
}
