import { ExplainedRefusal } from '../../http/refusal.js';
import { Gate } from '../../util/gate.js';
import { MERGE_PATIENCE } from './ledger.js';
import type { UploadKey } from './upload.js';

const LIMITS = { maxActive: 1, maxWaiting: 1000, maxWaitMs: MERGE_PATIENCE.waitMs };

export type InTurn = <T>(task: () => Promise<T>) => Promise<T>;

/**
 * Queues one process's changes to an upload, which would otherwise spoil each other's transactions.
 * It only saves work: transactions and leases are what keep order.
 */
export function createTurns(): (key: UploadKey) => InTurn {
  const queues = new Map<UploadKey, { gate: Gate; users: number }>();
  const overloaded = (why: string): Error => new ExplainedRefusal('overloaded', why);

  return (key) => async (task) => {
    const queue = queues.get(key) ?? { gate: new Gate(LIMITS, overloaded), users: 0 };
    queues.set(key, queue);
    queue.users++;
    try {
      return await queue.gate.run(task);
    } finally {
      if (--queue.users === 0) queues.delete(key);
    }
  };
}
