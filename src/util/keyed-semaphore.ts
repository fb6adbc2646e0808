import { Semaphore, type SemaphoreLimits } from './semaphore.js';

/** One semaphore for each key, which exists only while a task holds it or waits for it. */
export class KeyedSemaphore<Key> {
  readonly #byKey = new Map<Key, { readonly semaphore: Semaphore; tasks: number }>();

  /** The limits hold for each key by itself. */
  constructor(
    private readonly limits: SemaphoreLimits,
    private readonly overloaded: (why: string) => Error,
  ) {}

  async run<T>(key: Key, task: () => Promise<T>): Promise<T> {
    const entry = this.#byKey.get(key) ?? {
      semaphore: new Semaphore(this.limits, this.overloaded),
      tasks: 0,
    };
    if (entry.tasks++ === 0) this.#byKey.set(key, entry);
    try {
      return await entry.semaphore.run(task);
    } finally {
      if (--entry.tasks === 0) this.#byKey.delete(key);
    }
  }
}
