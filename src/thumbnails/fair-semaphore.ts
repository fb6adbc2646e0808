import type { SemaphoreLimits } from '../util/semaphore.js';

/** Lets a waiting task start, or refuses it. */
type Waiter = (refusal?: Error) => void;

/**
 * A semaphore that serves its clients round-robin. One client may use the whole queue, since it may be a proxy for every visitor.
 * When the queue is full, the client with the most tasks in it loses its newest to a client with fewer.
 */
export class FairSemaphore {
  /** The client that is served next comes first. No list is empty. */
  readonly #waitersByClient = new Map<string, Waiter[]>();
  #waiting = 0;
  #active = 0;

  /** `overloaded` makes the error for a task that finds the queue full, is evicted from it, or waits too long. */
  constructor(
    private readonly limits: SemaphoreLimits,
    private readonly overloaded: () => Error,
  ) {}

  /** An abort while it waits rejects with the signal's reason. */
  async run<T>(client: string, task: () => Promise<T>, signal: AbortSignal): Promise<T> {
    signal.throwIfAborted();
    if (this.#active < this.limits.maxActive) this.#active++;
    else await this.#wait(client, signal);
    try {
      return await task();
    } finally {
      this.#release();
    }
  }

  #wait(client: string, signal: AbortSignal): Promise<void> {
    const own = this.#waitersByClient.get(client) ?? [];
    if (this.#waiting >= this.limits.maxWaiting) {
      const longest = [...this.#waitersByClient.values()].reduce(
        (a, b) => (b.length > a.length ? b : a),
        own,
      );
      if (longest.length <= own.length + 1) throw this.overloaded();
      longest.at(-1)!(this.overloaded());
    }

    return new Promise((resolve, reject) => {
      const waiter: Waiter = (refusal) => {
        own.splice(own.indexOf(waiter), 1);
        if (own.length === 0) this.#waitersByClient.delete(client);
        this.#waiting--;
        clearTimeout(timer);
        signal.removeEventListener('abort', onAbort);
        if (refusal) reject(refusal);
        else resolve();
      };
      const onAbort = (): void => waiter(signal.reason as Error);
      const timer = setTimeout(() => waiter(this.overloaded()), this.limits.maxWaitMs);
      signal.addEventListener('abort', onAbort);
      own.push(waiter);
      this.#waitersByClient.set(client, own);
      this.#waiting++;
    });
  }

  #release(): void {
    const [next] = this.#waitersByClient;
    if (!next) return void this.#active--;
    const [client, waiters] = next;
    this.#waitersByClient.delete(client);
    this.#waitersByClient.set(client, waiters);
    waiters[0]!();
  }
}
