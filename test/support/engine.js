// The resumable engine below its adapters, on the real state, file service and local backend.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { LocalBackend } from '../../dist/api/backend/local.js';
import { FileService } from '../../dist/api/files/files.js';
import { openUploads } from '../../dist/api/resumable/open.js';
import { createCatalogue } from '../../dist/api/state/catalogue.js';
import { openState } from '../../dist/api/state/open.js';
import { loadConfig } from '../../dist/config/load.js';
import { SILENT } from '../../dist/observe/log.js';

/** `wrap` may change the state and the backend before the engine gets them. `aheadMs` puts the clock forward. */
export async function openEngine(configFile, { wrap, aheadMs = 0, log = SILENT } = {}) {
  const { config } = loadConfig({ file: configFile });
  const rules = config.api;
  const backend = new LocalBackend(config);
  const real = await openState({ rules, log });
  const clock = { aheadMs };
  const state = { ...real, now: () => real.now() + clock.aheadMs };
  wrap?.({ state, backend });
  const catalogue = createCatalogue(state, backend);
  const files = new FileService({ config, rules, log, backend, state, catalogue });
  const uploads = await openUploads({ rules, log, backend, state, catalogue, files });
  const stored = () => config.groups[0].storePaths.flatMap((store) => filesIn(path.join(store, 'data')));

  return {
    ...{ clock, state, backend, catalogue, files, uploads },
    async close() {
      for (const part of [uploads, state, backend]) await part.close();
    },
    read: async ({ id, size }) => buffer(await backend.read(id, { offset: 0, length: size })),
    usedBytes: async () => Number((await state.get('spool-bytes')) ?? 0),
    /** The paths of the staged chunks, wherever they are kept. */
    spoolFiles: () => [...filesIn(path.join(rules.directory, 'spool')), ...stored().filter(ending('.chunk'))],
    mergedFiles: () => stored().filter(ending('.bin')),
    /** The kinds of record that the state holds. */
    async kinds() {
      const keys = (await state.range('', '', 10_000)).map(([key]) => key);
      return [...new Set(keys.filter((key) => key.includes('/')).map((key) => key.split('/')[0]))];
    },

    /** One client's upload of `parts`, which are text or bytes. */
    upload(identity, parts, planned = {}) {
      const data = Buffer.concat(parts.map((part) => Buffer.from(part)));
      const plan = { owner: 'alice', name: 'a.bin', size: data.length, chunkCount: parts.length, ...planned };
      const key = uploads.keyOf(plan.owner, identity);
      const put = (index, claims) =>
        uploads.putChunk(key, plan, { index, bytes: flow(parts[index]), ...claims });
      return {
        ...{ key, plan, data, put },
        md5: createHash('md5').update(data).digest('hex'),
        merge: (claims) => uploads.merge(key, claims),
        status: () => uploads.status(key),
        indexes: async () => (await uploads.status(key))?.chunks.map(({ index }) => index),
        putAll: () => Promise.all(parts.map((_, index) => put(index))),
        /** As an adapter does for a client that makes no merge call. */
        async send(index) {
          const { stored, file } = await put(index);
          return file ?? (stored >= parts.length ? uploads.merge(key) : undefined);
        },
      };
    },
  };
}

/** Each step is bytes to give, or a function to wait for. */
export async function* flow(...steps) {
  for (const step of steps) {
    if (typeof step === 'function') await step();
    else yield Buffer.from(step);
  }
}

const ending = (extension) => (file) => file.endsWith(extension);

function filesIn(directory) {
  return fs.readdirSync(directory, { recursive: true }).map((name) => path.join(directory, name));
}
