import fs from 'node:fs/promises';
import { messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';

const HANG_MS = 3000;

export interface StoreStatus {
  readonly problem?: string;
  readonly freeBytes?: number;
}

const probes = new Map<string, () => Promise<StoreStatus>>();

/** One per path for the life of the process, or each reload would strand another thread on a hung disk. */
export function storeProbeFor(storePath: string): () => Promise<StoreStatus> {
  if (!probes.has(storePath)) probes.set(storePath, createStoreProbe(storePath));
  return probes.get(storePath)!;
}

/** Makes a function that says whether a store path can be read. It never rejects, and answers within 3 s. */
export function createStoreProbe(storePath: string, check = checkDirectory): () => Promise<StoreStatus> {
  // A call into a hung disk cannot be cancelled, so later probes wait for the same call instead of making another.
  let checking: Promise<StoreStatus> | undefined;
  return async () => {
    checking ??= check(`${storePath}/data`)
      .catch((error: unknown) => ({ problem: messageOf(error) }))
      .finally(() => (checking = undefined));
    return (await atMost(HANG_MS, checking)) ?? { problem: `it has not answered in ${HANG_MS / 1000} s` };
  };
}

async function checkDirectory(directory: string): Promise<StoreStatus> {
  const entries = await fs.opendir(directory);
  await entries.read().finally(() => entries.close());
  const { bavail, bsize } = await fs.statfs(directory);
  return { freeBytes: bavail * bsize };
}
