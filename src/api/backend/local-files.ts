import { constants, createReadStream } from 'node:fs';
import fs from 'node:fs/promises';
import { codeOf } from '../../util/errors.js';
import { unlessMissing } from '../../util/files.js';

const COPY_BYTES = 1024 * 1024;

export async function makeDirectory(directory: string): Promise<void> {
  await fs.mkdir(directory).catch((error: unknown) => {
    if (codeOf(error) !== 'EEXIST') throw error;
  });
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
