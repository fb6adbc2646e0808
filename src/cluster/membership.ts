import type { Config } from '../config/config.js';
import { atMost } from '../util/time.js';
import { Members } from './members.js';
import type { StateFeed } from './node-state.js';

const FIRST_ANSWER_MS = 3000;
const EARLY_REFRESH_MS = 1000;

/** The members as they are now, in a serving process. */
export class Membership {
  #members: Members | undefined;

  constructor(
    private readonly config: Config,
    private readonly feed: StateFeed,
  ) {}

  get current(): Members {
    if (this.#members?.state !== this.feed.current)
      this.#members = new Members(this.config, this.feed.current);
    return this.#members;
  }

  /** Waits a little for the trackers' first answer, or for a newer one. */
  async refresh(): Promise<void> {
    const { starting, view } = this.feed.current;
    if (starting || view) await atMost(starting ? FIRST_ANSWER_MS : EARLY_REFRESH_MS, this.feed.refresh());
  }
}
