import fs from 'node:fs/promises';
import os from 'node:os';
import { codeOf } from './errors.js';

/**
 * The options for a synchronous stat of what may be a pipe or a socket. After a plain stat of one, Node 20's module
 * loader stops following symbolic links, and libraries that pnpm has linked are then loaded empty.
 */
export const ANY_FILE_TYPE = { bigint: true } as const;

/** Gives undefined in place of ENOENT. */
export function unlessMissing<T>(call: Promise<T>): Promise<T | undefined> {
  return call.catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    return undefined;
  });
}

export function isDiskFull(error: unknown): boolean {
  // Node does not always have a name for EDQUOT.
  const isOverQuota = (error as NodeJS.ErrnoException).errno === -os.constants.errno.EDQUOT;
  return isOverQuota || codeOf(error) === 'ENOSPC';
}

export async function syncDirectory(directory: string): Promise<void> {
  const handle = await fs.open(directory, 'r');
  await handle.sync().finally(() => handle.close());
}
