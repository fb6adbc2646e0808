export interface SemaphoreLimits {
  readonly maxActive: number;
  readonly maxWaiting: number;
  readonly maxWaitMs: number;
}

/** A first-come, first-served semaphore whose queue is bounded in length and in time. */
export class Semaphore {
  readonly #waiting = new Set<(refusal?: Error) => void>();
  #active = 0;

  /** `overloaded` makes the error for a caller that finds the queue full or waits too long. */
  constructor(
    private readonly limits: SemaphoreLimits,
    private readonly overloaded: (why: string) => Error,
  ) {}

  get hasWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  /** Once this has resolved, the caller owes one `release()`. An abort rejects with the signal's reason. */
  async acquire(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.#active < this.limits.maxActive) this.#active++;
    else if (this.#waiting.size < this.limits.maxWaiting) await this.#wait(signal);
    else throw this.overloaded(`${this.limits.maxWaiting} requests are already waiting`);
  }

  release(): void {
    const [next] = this.#waiting;
    if (next) next();
    else this.#active--;
  }

  async run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    await this.acquire(signal);
    try {
      return await task();
    } finally {
      this.release();
    }
  }

  refuseWaiting(refusal: Error): void {
    for (const settle of this.#waiting) settle(refusal);
  }

  #wait(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const settle = (refusal?: Error): void => {
        this.#waiting.delete(settle);
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
        if (refusal) reject(refusal);
        else resolve();
      };
      const onAbort = (): void => settle(signal?.reason as Error);
      const { maxWaitMs } = this.limits;
      const timer = setTimeout(
        () => settle(this.overloaded(`it waited ${maxWaitMs} ms in the queue`)),
        maxWaitMs,
      );
      signal?.addEventListener('abort', onAbort);
      this.#waiting.add(settle);
    });
  }
}
