import { aborted, FastDfsError } from './errors.js';

export interface TurnLimits {
  readonly maxActive: number;
  readonly maxWaiting: number;
  readonly maxWaitMs: number;
}

/** A first-come, first-served semaphore whose queue is bounded in length and in time. */
export class Turns {
  readonly #limits: TurnLimits;
  readonly #waiting = new Set<(refusal?: FastDfsError) => void>();
  #active = 0;

  constructor(limits: TurnLimits) {
    this.#limits = limits;
  }

  /** Rejects with BUSY or ABORTED. Once it has resolved, the caller owes one `pass()`. */
  async take(signal?: AbortSignal): Promise<void> {
    const { maxActive, maxWaiting } = this.#limits;
    if (signal?.aborted) throw aborted(signal);
    if (this.#active < maxActive) this.#active++;
    else if (this.#waiting.size < maxWaiting) await this.#wait(signal);
    else throw new FastDfsError('BUSY', `${maxWaiting} requests are already waiting their turn`);
  }

  pass(): void {
    const [next] = this.#waiting;
    if (next) next();
    else this.#active--;
  }

  refuseWaiting(refusal: FastDfsError): void {
    for (const settle of this.#waiting) settle(refusal);
  }

  #wait(signal?: AbortSignal): Promise<void> {
    const { maxWaitMs } = this.#limits;
    return new Promise((resolve, reject) => {
      const settle = (refusal?: FastDfsError): void => {
        this.#waiting.delete(settle);
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
        if (refusal) reject(refusal);
        else resolve();
      };
      const onAbort = (): void => signal && settle(aborted(signal));
      const onTimeout = (): void => settle(new FastDfsError('BUSY', `no turn came in ${maxWaitMs} ms`));
      // Whatever holds the turns keeps the process alive for as long as waiting makes sense.
      const timer = setTimeout(onTimeout, maxWaitMs).unref();
      signal?.addEventListener('abort', onAbort);
      this.#waiting.add(settle);
    });
  }
}
