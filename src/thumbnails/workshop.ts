import type { ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { Refusal } from '../http/refusal.js';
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

  /** A resize that has begun is finished even if it is abandoned, since libvips cannot be interrupted. */
  async make(
    open: (signal: AbortSignal) => Eventual<Source>,
    recipe: Recipe,
    abandoned: AbortSignal,
  ): Promise<[Picture, Provenance]> {
    this.pending++;
    try {
      return await this.#reading.run(async () => {
        const [original, provenance] = await this.#read(open, abandoned);
        return [await this.#resizing.run(() => this.#resize(original, recipe), abandoned), provenance];
      }, abandoned);
    } finally {
      this.pending--;
    }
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

  async #resize(original: Picture, recipe: Recipe): Promise<Picture> {
    const startedAt = performance.now();
    let outcome: 'done' | 'failed' = 'failed';
    try {
      const picture = await resize(original, recipe, this.rules);
      outcome = 'done';
      return picture;
    } finally {
      this.tally.resized(outcome, (performance.now() - startedAt) / 1000);
    }
  }

  #overloaded(why: string): Refusal {
    return new Refusal('overloaded', `no thumbnail was made: ${why}`, { 'Retry-After': '2' });
  }
}
