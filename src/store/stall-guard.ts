import { performance } from 'node:perf_hooks';

/** A call that the kernel answers from its caches is quicker than this, unless it moves megabytes. */
const SLOW_CALL_MS = 0.2;
/**
 * A call this slow counts as a stall even if it read nothing itself, since it may have waited for another call's read.
 */
const STALL_MS = 25;
const MAX_STALLED_MS_A_SECOND = 10;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;
const SLOW_TASK_MS = 5;

/**
 * A circuit breaker for one disk's blocking calls on the event loop. It trips when they take over 1% of the time. The
 * calls then go to threads, so that a slow disk delays only its own files.
 */
export class StallGuard {
  /** Whether calls that may wait must go to threads. */
  isTripped = false;

  #blocksRead: number;
  #secondBegan = 0;
  #stalledMs = 0;
  #pauseMs = 0;
  #pauseEnded = -Infinity;
  /** Statistics of the tasks on threads, since the pause began or was last extended. */
  #tasks = { active: 0, finished: 0, slowestMs: 0 };

  /** `blocksRead` counts what the event loop's thread has read from disks. */
  constructor(
    private readonly blocksRead: () => number,
    private readonly onTrip: (stalledMs: number) => void,
  ) {
    this.#blocksRead = blocksRead();
  }

  /** Called after each call on the event loop that may have waited for the disk. */
  ended(startedAt: number): void {
    const now = performance.now();
    const tookMs = now - startedAt;
    if (tookMs < SLOW_CALL_MS) return;
    // On a busy processor any call can be slow, and threads would make that worse.
    const blocksRead = this.blocksRead();
    const hasRead = blocksRead !== this.#blocksRead;
    this.#blocksRead = blocksRead;
    if (!hasRead && tookMs < STALL_MS) return;

    if (startedAt - this.#secondBegan > 1000) [this.#secondBegan, this.#stalledMs] = [startedAt, 0];
    this.#stalledMs += tookMs;
    if (this.#stalledMs > MAX_STALLED_MS_A_SECOND && !this.isTripped) this.#trip(now, hasRead);
  }

  /** Runs a task that uses a thread. These tell whether the disk is still slow, at no cost to the event loop. */
  async observe<T>(task: () => Promise<T>): Promise<T> {
    const [tasks, startedAt] = [this.#tasks, performance.now()];
    tasks.active++;
    try {
      return await task();
    } finally {
      tasks.active--;
      tasks.finished++;
      tasks.slowestMs = Math.max(tasks.slowestMs, performance.now() - startedAt);
    }
  }

  #trip(now: number, hasRead: boolean): void {
    const isRelapse = hasRead && now - this.#pauseEnded < LONGEST_PAUSE_MS;
    this.#pauseMs = isRelapse ? Math.min(this.#pauseMs * 2, LONGEST_PAUSE_MS) : FIRST_PAUSE_MS;
    this.isTripped = true;
    this.onTrip(this.#stalledMs);
    this.#stalledMs = 0;
    this.#pause();
  }

  #pause(): void {
    const tasks = Object.assign(this.#tasks, { finished: 0, slowestMs: 0 });
    const readByProcess = process.resourceUsage().fsRead;
    setTimeout(() => {
      const isHung = tasks.active > 0 && tasks.finished === 0;
      const isSlow = tasks.slowestMs > SLOW_TASK_MS && process.resourceUsage().fsRead > readByProcess;
      if (isHung || isSlow) return this.#pause();
      this.isTripped = false;
      this.#pauseEnded = performance.now();
    }, this.#pauseMs).unref();
  }
}
