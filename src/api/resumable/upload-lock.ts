import { ExplainedRefusal } from '../../http/refusal.js';
import { KeyedSemaphore } from '../../util/keyed-semaphore.js';
import { MERGE_WAIT } from './repository.js';
import type { UploadKey } from './upload.js';

const LIMITS = { maxActive: 1, maxWaiting: 1000, maxWaitMs: MERGE_WAIT.waitMs };

export type WithLock = <T>(task: () => Promise<T>) => Promise<T>;

/**
 * Makes one process change an upload one call at a time, since its transactions would otherwise conflict and be retried.
 * This only saves work: transactions and leases are what keep the state right.
 */
export function createUploadLocks(): (key: UploadKey) => WithLock {
  const locks = new KeyedSemaphore<UploadKey>(LIMITS, (why) => new ExplainedRefusal('overloaded', why));
  return (key) => (task) => locks.run(key, task);
}
