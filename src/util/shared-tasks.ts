interface Task<T> {
  readonly result: Promise<T>;
  readonly abandon: AbortController;
  callers: number;
}

/** Lets everyone who wants the same thing at the same time share one run of the work. */
export class SharedTasks<T> {
  readonly #running = new Map<string, Task<T>>();

  /** `start` is called unless `key` is under way. Its signal aborts once every caller's `gone` has. */
  async join(key: string, gone: AbortSignal, start: (abandoned: AbortSignal) => Promise<T>): Promise<T> {
    gone.throwIfAborted();
    const task = this.#running.get(key) ?? this.#start(key, start);
    const forget = (): unknown => this.#running.get(key) === task && this.#running.delete(key);
    const leave = (): void => {
      if (--task.callers > 0) return;
      forget();
      task.abandon.abort(gone.reason);
    };
    task.callers++;
    gone.addEventListener('abort', leave);
    try {
      return await task.result;
    } finally {
      gone.removeEventListener('abort', leave);
      forget();
    }
  }

  #start(key: string, start: (abandoned: AbortSignal) => Promise<T>): Task<T> {
    const abandon = new AbortController();
    const task = { result: start(abandon.signal), abandon, callers: 0 };
    this.#running.set(key, task);
    return task;
  }
}
