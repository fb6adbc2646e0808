import fs from 'node:fs/promises';
import path from 'node:path';
import type { SpoolUse } from '../../observe/report.js';
import { messageOf } from '../../util/errors.js';
import { atMost, repeat } from '../../util/time.js';
import type { Services } from '../services.js';
import { createBackendChunkStore } from './backend-chunk-store.js';
import { BackgroundMerges } from './background-merges.js';
import { createUploads } from './engine.js';
import { UploadRepository } from './repository.js';
import { Spool } from './spool.js';
import { createDiskChunkStore } from './disk-chunk-store.js';
import { reconcile, sweep } from './sweep.js';
import type { Uploads } from './upload.js';

const SWEEP_MS = 5000;
const RECONCILE_MS = 10 * 60_000;
const MEASURE_MS = 1000;
const CLOSE_MS = 1000;

/** Starts the engine and its sweeps, which `close` stops. `lastUse` is absent while the state does not answer. */
export async function openUploads(
  services: Pick<Services, 'rules' | 'log' | 'backend' | 'state' | 'catalogue' | 'files'>,
): Promise<Uploads & { lastUse(): SpoolUse | undefined; close(): Promise<void> }> {
  const { rules, log, backend, state, files } = services;
  const directory = path.join(rules.directory, 'spool');
  await fs.mkdir(directory, { recursive: true, mode: 0o700 });
  const store =
    rules.redisUrl === undefined
      ? createDiskChunkStore(directory)
      : createBackendChunkStore(backend, directory);
  const repository = new UploadRepository(state, new Spool(state, store, rules.spoolBytes), services);

  const closing = new AbortController();
  let isFailing = false;
  const sweeping = repeat(async () => {
    try {
      const hasMore = await sweep(repository, closing.signal);
      isFailing = false;
      if (hasMore) return 0;
    } catch (error) {
      if (!isFailing && !closing.signal.aborted)
        log.warn(`old uploads cannot be cleared yet: ${messageOf(error)}`);
      isFailing = true;
    }
    // The delay is random, so that the workers do not all sweep at once.
    return Math.min(SWEEP_MS, rules.uploadTtlMs) * (0.5 + Math.random());
  }, closing.signal);

  // A failure is not logged here, since the sweeps already report a state that is down.
  const reconciling = repeat(
    () =>
      reconcile(repository, closing.signal).then(
        () => RECONCILE_MS,
        () => SWEEP_MS,
      ),
    closing.signal,
  );
  let lastUse: SpoolUse | undefined;
  const measuring = repeat(async () => {
    lastUse = await repository.reservations.usage().catch(() => undefined);
    return MEASURE_MS;
  }, closing.signal);

  const background = new BackgroundMerges(repository, log);
  return {
    ...createUploads(repository, files, background),
    lastUse: () => lastUse,
    async close() {
      await background.idle();
      closing.abort();
      await atMost(CLOSE_MS, Promise.all([sweeping, reconciling, measuring]));
    },
  };
}
