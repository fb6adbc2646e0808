import type { ApiRules } from '../config/opt-in/api.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { Gate } from '../util/gate.js';

const MAX_WAITING = 1024;
const MAX_WAITING_PER_OWNER = 256;
const MAX_WAIT_MS = 30_000;

/**
 * Rations the reading of request bodies, since each costs memory and often a connection to the backend. A sender
 * may be as slow as it likes, so an owner first waits among its own requests, and cannot hold every turn.
 */
export class Admission {
  readonly #all: Gate;
  /** Only owners with a request under way. */
  readonly #shares = new Map<string, { gate: Gate; requests: number }>();

  constructor(private readonly rules: Pick<ApiRules, 'maxUploads' | 'maxUploadsPerOwner'>) {
    this.#all = gateFor('edge.api.max_uploads', rules.maxUploads, MAX_WAITING);
  }

  async run<T>(owner: string, task: () => Promise<T>): Promise<T> {
    const share = this.#shares.get(owner) ?? {
      gate: gateFor('edge.api.max_uploads_per_owner', this.rules.maxUploadsPerOwner, MAX_WAITING_PER_OWNER),
      requests: 0,
    };
    if (share.requests++ === 0) this.#shares.set(owner, share);
    try {
      return await share.gate.run(() => this.#all.run(task));
    } finally {
      if (--share.requests === 0) this.#shares.delete(owner);
    }
  }
}

function gateFor(setting: string, maxActive: number, maxWaiting: number): Gate {
  return new Gate(
    { maxActive, maxWaiting, maxWaitMs: MAX_WAIT_MS },
    (why) =>
      new ExplainedRefusal('overloaded', `too many uploads (${setting}): ${why}`, { 'Retry-After': '5' }),
  );
}
