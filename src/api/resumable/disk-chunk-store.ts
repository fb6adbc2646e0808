import fs from 'node:fs/promises';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Refusal } from '../../http/refusal.js';
import { syncDirectory, unlessMissing } from '../../util/files.js';
import { readBlocks } from '../files/read-blocks.js';
import { explainFullDisk, type ChunkStore } from './chunk-store.js';

const BUFFER_BYTES = 1024 * 1024;

/** Keeps each chunk as a file in `directory`, which must exist. Only the state says which of them are whole. */
export function createDiskChunkStore(directory: string): ChunkStore {
  const pathOf = (name: string): string => path.join(directory, name);

  return {
    async write(name, bytes) {
      try {
        // Opened before the pipeline starts. Otherwise an early failure could remove the file before it was created.
        const file = await fs.open(pathOf(name), 'wx', 0o600);
        await pipeline(bytes, file.createWriteStream({ highWaterMark: BUFFER_BYTES, flush: true }));
        await syncDirectory(directory);
        return {};
      } catch (error) {
        throw explainFullDisk(error);
      }
    },

    async *read({ name }) {
      const file = await unlessMissing(fs.open(pathOf(name)));
      if (!file) throw new Refusal('not_found', `${pathOf(name)} has gone`);
      try {
        yield* readBlocks(file, 0, (await file.stat()).size);
      } finally {
        await file.close();
      }
    },

    async remove(files) {
      for (const { name } of files) await fs.rm(pathOf(name), { force: true });
      // The state is about to forget them, so a power cut must not bring them back.
      if (files.length > 0) await syncDirectory(directory);
    },
  };
}
