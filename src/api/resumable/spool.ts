import { createReadStream } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import { Refusal } from '../../http/refusal.js';
import { codeOf } from '../../util/errors.js';
import { explainFullDisk, type Shelf } from './shelf.js';

const READ_BYTES = 256 * 1024;

/** Keeps each piece as a file in `directory`, which must exist. */
export function createSpool(directory: string): Shelf {
  const fileOf = (name: string): string => path.join(directory, name);
  const temporaryOf = (name: string): string => `${fileOf(name)}.part`;

  return {
    async write(name, bytes) {
      try {
        await flushed(temporaryOf(name), 'wx', (file) => fs.writeFile(file, bytes));
        await fs.rename(temporaryOf(name), fileOf(name));
        await flushed(directory, 'r');
        return {};
      } catch (error) {
        throw explainFullDisk(error);
      }
    },

    async *read({ name }) {
      try {
        yield* createReadStream(fileOf(name), { highWaterMark: READ_BYTES });
      } catch (error) {
        throw codeOf(error) === 'ENOENT' ? new Refusal('not_found', `${fileOf(name)} has gone`) : error;
      }
    },

    async remove(pieces) {
      for (const { name } of pieces)
        for (const file of [temporaryOf(name), fileOf(name)]) await fs.rm(file, { force: true });
      // The state is about to forget them, so a power cut must not bring them back.
      if (pieces.length > 0) await flushed(directory, 'r');
    },
  };
}

async function flushed(
  name: string,
  flags: string,
  fill?: (file: fs.FileHandle) => Promise<void>,
): Promise<void> {
  const file = await fs.open(name, flags, 0o600);
  try {
    await fill?.(file);
    await file.sync();
  } finally {
    await file.close();
  }
}
