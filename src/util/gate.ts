export interface GateLimits {
  readonly running: number;
  readonly waiting: number;
  readonly waitMs: number;
}

/** Runs a bounded number of tasks at once. A bounded number more may wait, for a bounded time. */
export class Gate {
  #running = 0;
  readonly #waiting = new Set<() => void>();

  constructor(
    private readonly limits: GateLimits,
    private readonly overloaded: () => Error,
  ) {}

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#running < this.limits.running) this.#running++;
    else await this.#turn();
    try {
      return await task();
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#running--;
    }
  }

  #turn(): Promise<void> {
    if (this.#waiting.size >= this.limits.waiting) return Promise.reject(this.overloaded());
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        this.#waiting.delete(admit);
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(() => {
        this.#waiting.delete(admit);
        reject(this.overloaded());
      }, this.limits.waitMs);
      this.#waiting.add(admit);
    });
  }
}
