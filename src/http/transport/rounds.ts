import { performance } from 'node:perf_hooks';
import { currentHttpDate } from '../date.js';

/** One connection's part in a round. */
export interface Player {
  /** Reads a request and works out its reply. `now` is by `performance.now()`. */
  decide(now: number): void;
  write(date: string): void;
  /** Records the exchange, and readies the connection for the next. */
  settle(now: number): void;
  /** The last window in which it was counted as active. This belongs to `Rounds`. */
  window: number;
}

/** Bounds how long a reply waits for the others, and how many files are open at once. */
const MAX_PLAYERS = 256;

const WINDOW_MS = 5;
/** With fewer, a pause would gather little, and could be what limits their speed. */
const BUSY_CONNECTIONS = 32;
const PAUSE_MS = 0.25;
const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

/**
 * The requests that arrive in one turn of the event loop go through each step together. A system
 * call leaves the processor's caches cold, so the same code runs several times faster over a batch
 * than between one read and one write. It is also fair: a connection gets one request per round.
 */
export class Rounds {
  /** Whether to pause after a small round while many connections are busy, as a network card holds back interrupts. */
  coalesces = false;

  readonly #waiting: Player[] = [];
  #window = 0;
  #activeNow = 0;
  #activeBefore = 0;

  join(player: Player): void {
    if (this.#waiting.push(player) === 1) setImmediate(this.#play);
  }

  readonly #play = (): void => {
    const players = this.#waiting.splice(0, MAX_PLAYERS);
    if (this.#waiting.length > 0) setImmediate(this.#play);

    const startedAt = performance.now();
    for (const player of players) player.decide(startedAt);
    const date = currentHttpDate();
    for (const player of players) player.write(date);
    const endedAt = performance.now();
    for (const player of players) player.settle(endedAt);

    // Timers cannot wait for less than a millisecond.
    if (this.coalesces && this.#isWorthPausing(players, endedAt)) {
      Atomics.wait(neverSignalled, 0, 0, PAUSE_MS);
    }
  };

  #isWorthPausing(players: readonly Player[], now: number): boolean {
    const window = Math.floor(now / WINDOW_MS);
    if (window !== this.#window) {
      this.#activeBefore = window === this.#window + 1 ? this.#activeNow : 0;
      this.#activeNow = 0;
      this.#window = window;
    }
    for (const player of players) {
      if (player.window !== window) this.#activeNow++;
      player.window = window;
    }
    return (
      this.#activeBefore >= BUSY_CONNECTIONS &&
      players.length < this.#activeBefore / 2 &&
      this.#waiting.length === 0
    );
  }
}
