import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { repeat } from '../../util/time.js';
import { pagesOf, type State } from './state.js';
import { transact, type Transaction } from './transaction.js';

/** How long a holder that was killed keeps others waiting. */
const LEASE_MS = 6000;
const RENEW_MS = 1500;
const POLL_MS = 100;
const LEASES = 'lease/';

interface LeaseRecord {
  readonly holder: string;
  readonly until: number;
  readonly wanted?: true;
}

export interface Lease {
  /** Lets `tx` commit only while this is held, since a holder that stalls may lose it without knowing. */
  confirm(tx: Transaction): Promise<void>;
  /** Never rejects: a lease that cannot be given back runs out. */
  release(): Promise<void>;
}

interface WaitOptions {
  readonly waitMs: number;
  readonly signal?: AbortSignal;
}

/** Whether anybody holds the lease. `tx` then commits only if that has not changed. An expired lease is removed. */
export async function isLeased(tx: Transaction, name: string): Promise<boolean> {
  const lease = await tx.get<LeaseRecord>(LEASES + name);
  if (lease && lease.until > tx.now) return true;
  if (lease) tx.delete(LEASES + name);
  return false;
}

/** Runs `body` as a transaction at a moment when nobody holds the lease. */
export async function whenFree<T>(
  state: State,
  name: string,
  { waitMs, signal }: WaitOptions,
  body: (tx: Transaction) => T | Promise<T>,
): Promise<T> {
  for (const deadline = performance.now() + waitMs; performance.now() < deadline; await sleep(POLL_MS)) {
    signal?.throwIfAborted();
    const done = await transact(state, async (tx) => {
      if (!(await isLeased(tx, name))) return { result: await body(tx) };
      const lease = (await tx.get<LeaseRecord>(LEASES + name))!;
      if (!lease.wanted) tx.set<LeaseRecord>(LEASES + name, { ...lease, wanted: true });
      return undefined;
    });
    if (done) return done.result;
  }
  throw new ExplainedRefusal(
    'conflict',
    `another request has held this upload for over ${waitMs / 1000} seconds`,
  );
}

/** Waits to be the only holder, and renews the lease until it is released. */
export async function acquire(
  state: State,
  name: string,
  wait: WaitOptions,
  onWanted?: () => void,
): Promise<Lease> {
  const key = LEASES + name;
  const holder = randomUUID();
  const released = new AbortController();
  const mine = async (tx: Transaction): Promise<LeaseRecord | undefined> => {
    const lease = await tx.get<LeaseRecord>(key);
    return lease?.holder === holder ? lease : undefined;
  };
  const renew = async (tx: Transaction): Promise<'kept' | 'wanted'> => {
    const lease = await mine(tx);
    if (lease && lease.until - tx.now < LEASE_MS - RENEW_MS)
      tx.set(key, { ...lease, until: tx.now + LEASE_MS });
    return lease && !lease.wanted ? 'kept' : 'wanted';
  };

  await whenFree(state, name, wait, (tx) => tx.set<LeaseRecord>(key, { holder, until: tx.now + LEASE_MS }));
  void repeat(async () => {
    const status = await transact(state, renew).catch(() => 'unknown');
    if (status === 'wanted' && !released.signal.aborted) {
      onWanted?.();
      onWanted = undefined;
    }
    return onWanted ? POLL_MS : RENEW_MS / 2;
  }, released.signal);

  return {
    async confirm(tx) {
      if (!(await mine(tx))) throw new Refusal('overloaded', 'this process stalled, and lost its lease');
    },
    async release() {
      released.abort();
      await transact(state, async (tx) => (await mine(tx)) && tx.delete(key)).catch(() => {});
    },
  };
}

/** Removes the leases of holders that were killed. */
export async function sweepLeases(state: State): Promise<void> {
  for await (const page of pagesOf<LeaseRecord>(state, LEASES))
    for (const [name, { until }] of page)
      if (until <= state.now()) await transact(state, (tx) => isLeased(tx, name));
}
