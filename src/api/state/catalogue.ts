import { parseFileId } from '../../fastdfs/file-id.js';
import { badRequest, ExplainedRefusal, Refusal } from '../../http/refusal.js';
import type { Backend } from '../backend/backend.js';
import type { Catalogue, StoredFile } from '../services.js';
import { listLevel, MAX_CURSOR_BYTES, MAX_PATH_BYTES, pathlessAt, pathlessOf } from './folder-level.js';
import { digestOf, pagesOf, type State } from './state.js';
import { transact, type Transaction } from './transaction.js';

/** How many files with one hash are looked for before the client is left to upload another. */
const MAX_CANDIDATES = 8;

const hashesOf = (owner: string, hash: string): string => `hash/${digestOf(owner, hash)}/`;
const pathsOf = (owner: string): string => `path/${digestOf(owner)}/`;
const mentionsOf = (id: string): string => `mention/${digestOf(id)}/`;

export function createCatalogue(state: State, backend: Backend, extensionLength?: number): Catalogue {
  async function forget(id: string): Promise<void> {
    for await (const page of pagesOf<string>(state, mentionsOf(id)))
      await transact(state, (tx) => Promise.all(page.map(([, key]) => dropMention(tx, key, id))));
  }

  return {
    forget,

    add: (owner, { id, name, path, size, md5, sha256 }) =>
      transact(state, async (tx) => {
        const file = { id, name, path, size, md5, sha256 };
        for (const hash of canChange(id, extensionLength) ? [] : [md5, sha256])
          if (hash) await mention(tx, hashesOf(owner, hash) + digestOf(id), file);
        if (!path) await mention(tx, pathlessAt(owner, file), file);
        if (path) await mention(tx, pathsOf(owner) + bounded(path, 'a path'), file);
      }),

    async findByHash(owner, hash) {
      for (const [, value] of await state.range(hashesOf(owner, hash), '', MAX_CANDIDATES)) {
        const file = JSON.parse(value) as StoredFile;
        if (await stillHas(backend, file)) return file;
        await forget(file.id);
      }
      return undefined;
    },

    async list(owner, folder, { after = '', limit, isOneLevel }) {
      const inside = bounded(folder, 'a folder').replace(/([^/])$/, '$1/');
      if (after !== '' && (!after.startsWith(inside) || Buffer.byteLength(after) > MAX_CURSOR_BYTES))
        throw badRequest('`after` is not from a listing of this folder');
      if (isOneLevel) return listLevel(state, [pathsOf(owner), pathlessOf(owner)], inside, { after, limit });
      const entries = await state.range(pathsOf(owner) + inside, after.slice(inside.length), limit + 1);
      const files = entries.slice(0, limit).map(([, value]) => JSON.parse(value) as StoredFile);
      return entries.length > limit ? { files, next: files.at(-1)?.path } : { files };
    },
  };
}

/** Writes a record about a file, which goes when the catalogue forgets the file. */
export async function mention<T extends { id: string }>(
  tx: Transaction,
  key: string,
  record: T,
): Promise<void> {
  const earlier = await tx.get<T>(key);
  if (earlier) await dropMention(tx, key, earlier.id);
  tx.set(key, record);
  tx.set(mentionsOf(record.id) + digestOf(key), key);
}

export async function dropMention(tx: Transaction, key: string, id: string): Promise<void> {
  if ((await tx.get<{ id: string }>(key))?.id === id) tx.delete(key);
  tx.delete(mentionsOf(id) + digestOf(key));
}

/** Other tools delete files without telling us. */
export async function stillHas(backend: Backend, file: StoredFile): Promise<boolean> {
  try {
    return (await backend.info(file.id)).size === file.size;
  } catch (error) {
    if (error instanceof Refusal && ['not_found', 'no_backend'].includes(error.reason)) return false;
    throw error;
  }
}

/** Other tools can put other bytes under the id of a slave or an appender, so its hash is never trusted. */
function canChange(id: string, extensionLength?: number): boolean {
  try {
    return ['slave', 'appender'].includes(parseFileId(id, { datedPaths: true, extensionLength }).kind);
  } catch {
    return false; // It is not a FastDFS id.
  }
}

function bounded(path: string, what: string): string {
  if (Buffer.byteLength(path) <= MAX_PATH_BYTES) return path;
  throw new ExplainedRefusal('bad_request', `${what} may have at most ${MAX_PATH_BYTES} bytes`);
}
