import { constants, createReadStream } from 'node:fs';
import fs from 'node:fs/promises';
import os from 'node:os';
import { codeOf } from '../../util/errors.js';

const COPY_BYTES = 1024 * 1024;

export function unlessMissing<T>(call: Promise<T>): Promise<T | undefined> {
  return call.catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    return undefined;
  });
}

export async function makeDirectory(directory: string): Promise<void> {
  await fs.mkdir(directory).catch((error: unknown) => {
    if (codeOf(error) !== 'EEXIST') throw error;
  });
}

export function isDiskFull(error: unknown): boolean {
  // Node does not always have a name for EDQUOT.
  const isOverQuota = (error as NodeJS.ErrnoException).errno === -os.constants.errno.EDQUOT;
  return isOverQuota || codeOf(error) === 'ENOSPC';
}

/** False if there is no `target`. */
export async function appendFile(source: string, target: string): Promise<boolean> {
  const handle = await unlessMissing(
    fs.open(target, constants.O_WRONLY | constants.O_APPEND | constants.O_NOFOLLOW),
  );
  if (!handle) return false;
  try {
    const { size } = await handle.stat();
    try {
      await fs.writeFile(handle, createReadStream(source, { highWaterMark: COPY_BYTES }));
      await handle.sync();
    } catch (error) {
      await handle.truncate(size);
      throw error;
    }
    return true;
  } finally {
    await handle.close();
  }
}

export async function syncDirectory(directory: string): Promise<void> {
  const handle = await fs.open(directory, 'r');
  await handle.sync().finally(() => handle.close());
}
