import fs from 'node:fs/promises';
import { messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';

const HANG_MS = 3000;

interface StoreStatus {
  readonly problem?: string;
  readonly freeBytes?: number;
}

/**
 * The checks in progress, by store path. A call into a hung disk cannot be cancelled
 * and holds a thread, so later probes wait for the same call, even after a reload.
 */
const checks = new Map<string, Promise<StoreStatus>>();

/** Says whether a store path can be read. It never rejects, and answers within 3 s. */
export async function probeStore(storePath: string): Promise<StoreStatus> {
  const check =
    checks.get(storePath) ??
    checkDirectory(`${storePath}/data`)
      .catch((error: unknown) => ({ problem: messageOf(error) }))
      .finally(() => checks.delete(storePath));
  checks.set(storePath, check);
  return (await atMost(HANG_MS, check)) ?? { problem: `it has not answered in ${HANG_MS / 1000} s` };
}

async function checkDirectory(directory: string): Promise<StoreStatus> {
  const entries = await fs.opendir(directory);
  await entries.read().finally(() => entries.close());
  const { bavail, bsize } = await fs.statfs(directory);
  return { freeBytes: bavail * bsize };
}
