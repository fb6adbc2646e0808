interface Task<T> {
  readonly result: Promise<T>;
  readonly abandon: AbortController;
  callers: number;
}

/** Lets everyone who wants the same thing at the same time share one run of the work. */
export class SingleFlight<T> {
  readonly #running = new Map<string, Task<T>>();

  /** `start` is called unless `key` is under way. Its signal aborts once every caller's `gone` has. */
  async join(key: string, gone: AbortSignal, start: (abandoned: AbortSignal) => Promise<T>): Promise<T> {
    gone.throwIfAborted();
    const earlier = this.#running.get(key);
    const task = earlier && !earlier.abandon.signal.aborted ? earlier : this.#start(key, start, earlier);
    const leave = (): void => {
      if (--task.callers === 0) task.abandon.abort(gone.reason);
    };
    task.callers++;
    gone.addEventListener('abort', leave);
    try {
      return await task.result;
    } finally {
      gone.removeEventListener('abort', leave);
      if (this.#running.get(key) === task) this.#running.delete(key);
    }
  }

  /** An abandoned run may finish anyway. Its result is then used, and a new run starts only if it fails. */
  #start(key: string, start: (abandoned: AbortSignal) => Promise<T>, abandoned?: Task<T>): Task<T> {
    const abandon = new AbortController();
    const begin = (): Promise<T> => start(abandon.signal);
    const task = { result: abandoned ? abandoned.result.catch(begin) : begin(), abandon, callers: 0 };
    this.#running.set(key, task);
    return task;
  }
}
