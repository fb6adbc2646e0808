import type { ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal, Refusal } from '../http/refusal.js';
import type { Source } from '../http/source.js';
import type { Tally } from '../observe/tally.js';
import type { Eventual } from '../util/eventual.js';
import { Gate } from '../util/gate.js';
import { readOriginal } from './read-original.js';
import { resize, type Picture } from './resize.js';
import type { Recipe } from './spelling.js';
import { provenanceOf, type Provenance } from './thumbnail.js';

/** Originals that are read while others are resized, so that one slow peer does not idle the processor. */
const READ_AHEAD = 2;

/** For how long a picture that took too long is not tried again. */
export const SLOW_PICTURE_SECONDS = 60;

/** The bounded queue of resizes. An original is read only when its turn is near, so waiting costs no memory. */
export class Workshop {
  /** Resizes that are waiting or running. */
  pending = 0;
  readonly #reading: Gate;
  readonly #resizing: Gate;

  constructor(
    private readonly rules: ThumbnailRules,
    private readonly tally: Tally,
  ) {
    const { concurrency, maxQueued, timeoutMs: maxWaitMs } = rules;
    const ahead = Math.min(READ_AHEAD, maxQueued);
    this.#reading = new Gate(
      { maxActive: concurrency + ahead, maxWaiting: maxQueued - ahead, maxWaitMs },
      () =>
        this.#overloaded(`the queue is full, or gave no turn in time (edge.thumbnail.queue is ${maxQueued})`),
    );
    this.#resizing = new Gate({ maxActive: concurrency, maxWaiting: ahead, maxWaitMs }, (why) =>
      this.#overloaded(why),
    );
  }

  /** libvips cannot be interrupted, so a resize that is abandoned or late still holds its place until it ends. */
  make(
    open: (signal: AbortSignal) => Eventual<Source>,
    recipe: Recipe,
    abandoned: AbortSignal,
  ): Promise<[Picture, Provenance]> {
    this.pending++;
    return new Promise((resolve, reject) => {
      const work = async (): Promise<[Picture, Provenance]> => {
        const [original, provenance] = await this.#read(open, abandoned);
        return [
          await this.#resizing.run(() => this.#resize(original, recipe, reject), abandoned),
          provenance,
        ];
      };
      this.#reading
        .run(work, abandoned)
        .finally(() => this.pending--)
        .then(resolve, reject);
    });
  }

  async #read(
    open: (signal: AbortSignal) => Eventual<Source>,
    abandoned: AbortSignal,
  ): Promise<[Picture, Provenance]> {
    const { timeoutMs, maxFileBytes } = this.rules;
    const late = new AbortController();
    const timer = setTimeout(
      () =>
        late.abort(
          this.#overloaded(`the original did not arrive in ${timeoutMs / 1000} s (edge.thumbnail.timeout)`),
        ),
      timeoutMs,
    );
    let source: Source | undefined;
    try {
      source = await open(AbortSignal.any([abandoned, late.signal]));
      return [await readOriginal(source, maxFileBytes), provenanceOf(source)];
    } finally {
      clearTimeout(timer);
      source?.release?.();
    }
  }

  async #resize(original: Picture, recipe: Recipe, onLate: (refusal: Refusal) => void): Promise<Picture> {
    const { timeoutMs } = this.rules;
    const timer = setTimeout(() => {
      const why = `resizing the picture took over ${timeoutMs / 1000} s (edge.thumbnail.timeout)`;
      onLate(new ExplainedRefusal('overloaded', why, { 'Retry-After': String(SLOW_PICTURE_SECONDS) }));
    }, timeoutMs);
    const startedAt = performance.now();
    let outcome: 'done' | 'failed' = 'failed';
    try {
      const picture = await resize(original, recipe, this.rules);
      outcome = 'done';
      return picture;
    } finally {
      clearTimeout(timer);
      this.tally.resized(outcome, (performance.now() - startedAt) / 1000);
    }
  }

  #overloaded(why: string): Refusal {
    return new Refusal('overloaded', `no thumbnail was made: ${why}`, { 'Retry-After': '2' });
  }
}
