import { setImmediate } from 'node:timers/promises';
import { sweepLeases } from '../state/lease.js';
import { pagesOf } from '../state/state.js';
import { transact } from '../state/transaction.js';
import { FAILURES, type MergeFailure } from './background-merges.js';
import type { UploadRepository } from './repository.js';
import { TEMPORARY_FILES, type TemporaryFile } from './spool.js';
import { ALIASES, CLEANUP_JOBS, EXPIRIES, uploadAt, UPLOADS, type UploadRecord } from './records.js';
import { bytesToReserve, RESERVATIONS, type Reservation } from './reservations.js';
import type { UploadKey } from './upload.js';

/** A sweep stops after this many failures, as the backend or the state is probably down. */
const MAX_FAILURES = 20;
/** For each kind of job. The rest waits for the next sweep. */
const MAX_JOBS = 2000;
const AT_ONCE = 20;

/**
 * Expires uploads, and finishes what killed processes left undone. Any number of sweeps may run at once.
 * It gives true if there is more to do.
 */
export async function sweep(repository: UploadRepository, signal: AbortSignal): Promise<boolean> {
  const { state, spool } = repository;
  const now = state.now();
  const failures: unknown[] = [];
  let hasMore = false;

  /** `jobFor` gives nothing for an entry that is not due. */
  async function each<T>(
    prefix: string,
    jobFor: (name: string, value: T) => Promise<unknown> | undefined,
  ): Promise<void> {
    let done = 0;
    for await (const page of pagesOf<T>(state, prefix, AT_ONCE)) {
      const jobs = page.flatMap(([name, value]) => jobFor(name, value) ?? []);
      await Promise.all(jobs.map((job) => job.catch((error) => failures.push(error))));
      hasMore ||= (done += jobs.length) >= MAX_JOBS;
      // Expiries are in order of time, and there is one for every upload.
      const isCaughtUp = prefix === EXPIRIES && jobs.length < page.length;
      if (isCaughtUp || done >= MAX_JOBS || failures.length >= MAX_FAILURES || signal.aborted) return;
    }
  }

  await sweepLeases(state);
  await each<UploadKey>(EXPIRIES, (name, key) =>
    parseInt(name, 10) <= now ? transact(state, (tx) => repository.load(tx, key)) : undefined,
  );
  await each(CLEANUP_JOBS, (id) => repository.cleanUp(id, signal));
  await each<TemporaryFile>(TEMPORARY_FILES, (name, { until }) =>
    until <= now ? spool.discard(name, now) : undefined,
  );
  await each<MergeFailure>(FAILURES, (key, { until }) =>
    until <= now ? transact(state, (tx) => tx.delete(FAILURES + key)) : undefined,
  );
  if (failures.length > 0) throw failures[0];
  return hasMore;
}

/** Brings reservations and aliases in step with uploads that an earlier release has begun, merged or dropped. */
export async function reconcile(
  { state, reservations }: UploadRepository,
  signal: AbortSignal,
): Promise<void> {
  const updateReservation = (key: UploadKey, owner: string): Promise<void> =>
    transact(state, async (tx) => {
      const upload = await tx.get<UploadRecord>(uploadAt(key));
      await reservations.set(tx, key, owner, upload && bytesToReserve(upload));
    });

  async function each<T>(prefix: string, repair: (name: string, value: T) => Promise<void>): Promise<void> {
    for await (const page of pagesOf<T>(state, prefix)) {
      for (const [name, value] of page) {
        signal.throwIfAborted();
        await repair(name, value);
      }
      // LMDB reads never wait, so a long scan would otherwise hold up every request.
      await setImmediate();
    }
  }

  await each<Reservation>(RESERVATIONS, (_, { key, owner }) => updateReservation(key, owner));
  await each<UploadRecord>(UPLOADS, async (key, upload) => {
    if (bytesToReserve(upload) !== undefined) await updateReservation(key as UploadKey, upload.plan.owner);
  });
  await each<UploadKey>(ALIASES, (name, key) =>
    transact(state, async (tx) => {
      if (!(await tx.get(uploadAt(key)))) tx.delete(ALIASES + name);
    }),
  );
}
