import { ExplainedRefusal } from '../../http/refusal.js';

/** A zip's memory grows with its names: those of its files, and of the directories that they are in. */
export const MAX_NAMES_IN_ZIP = 200_000;
const MAX_NAMES_IN_WORKER = 2 * MAX_NAMES_IN_ZIP;
/** Each zip counts as at least this many names, so that at most 40 are under way. */
const MIN_NAMES = 10_000;

/** One zip's part of a worker's capacity. */
export interface Reservation {
  /** @throws Refusal if the zip is too large, or there is no room for it now. */
  readonly growTo: (names: number) => void;
  readonly release: () => void;
}

export class Capacity {
  #used = 0;

  /** There is no queue, since a download may take hours. */
  take(): Reservation {
    let held = 0;
    const growTo = (names: number): void => {
      if (names > MAX_NAMES_IN_ZIP)
        throw new ExplainedRefusal(
          'too_large',
          `a zip may have at most ${MAX_NAMES_IN_ZIP} files and directories`,
        );
      const more = Math.max(0, names - held);
      if (this.#used + more > MAX_NAMES_IN_WORKER)
        throw new ExplainedRefusal('overloaded', 'too many zips are under way', { 'Retry-After': '10' });
      this.#used += more;
      held += more;
    };
    const release = (): void => {
      this.#used -= held;
      held = 0;
    };
    growTo(MIN_NAMES);
    return { growTo, release };
  }
}
