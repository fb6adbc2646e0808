import type { ApiRules } from '../config/opt-in/api.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { KeyedSemaphore } from '../util/keyed-semaphore.js';
import { Semaphore } from '../util/semaphore.js';

const MAX_WAITING = 1024;
const MAX_WAITING_PER_OWNER = 256;
const MAX_WAIT_MS = 30_000;

/**
 * Limits how many request bodies are read at once, since each costs memory and often a connection to the backend.
 * Clients may send very slowly, so each owner also has a lower limit, which leaves capacity for the others.
 */
export class Admission {
  readonly #all: Semaphore;
  readonly #byOwner: KeyedSemaphore<string>;

  constructor({ maxUploads, maxUploadsPerOwner }: Pick<ApiRules, 'maxUploads' | 'maxUploadsPerOwner'>) {
    this.#all = new Semaphore(
      { maxActive: maxUploads, maxWaiting: MAX_WAITING, maxWaitMs: MAX_WAIT_MS },
      (why) => overloaded('edge.api.max_uploads', why),
    );
    this.#byOwner = new KeyedSemaphore(
      { maxActive: maxUploadsPerOwner, maxWaiting: MAX_WAITING_PER_OWNER, maxWaitMs: MAX_WAIT_MS },
      (why) => overloaded('edge.api.max_uploads_per_owner', why),
    );
  }

  run<T>(owner: string, task: () => Promise<T>): Promise<T> {
    return this.#byOwner.run(owner, () => this.#all.run(task));
  }
}

function overloaded(setting: string, why: string): Error {
  return new ExplainedRefusal('overloaded', `too many uploads (${setting}): ${why}`, { 'Retry-After': '5' });
}
