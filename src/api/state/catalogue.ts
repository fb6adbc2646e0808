import { parseFileId } from '../../fastdfs/file-id.js';
import { badRequest, ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { isSurelyGone, type Backend } from '../backend/backend.js';
import { MAX_PATH_BYTES } from '../files/names.js';
import type { Catalogue } from '../services.js';
import type { DeclaredFile, StoredFile } from '../stored-file.js';
import { listLevel, MAX_CURSOR_BYTES, pathlessAt, pathlessOf } from './folder-level.js';
import { digestOf, pagesOf, read, type State } from './state.js';
import { transact, type Transaction } from './transaction.js';

/** How many files with one hash are tried before the client is asked to send the bytes. */
const MAX_CANDIDATES = 8;
/** With no path, a request for the same bytes and name counts as a repeat for this long, and then as a new upload. */
const REPEAT_MS = 3600_000;

const HASHES = 'hash/';
const PATHS = 'path/';
const hashesOf = (owner: string, hash: string): string => `${HASHES}${digestOf(owner, hash)}/`;
const pathsOf = (owner: string): string => `${PATHS}${digestOf(owner)}/`;
const pathAt = (owner: string, path: string): string => pathsOf(owner) + bounded(path, 'a path');
const recentAt = ({ owner, name, bucket, keyFolder }: DeclaredFile, md5: string): string =>
  `recent/${digestOf(owner, md5, name, bucket, keyFolder)}`;
/** A reverse index: the keys of all the records that mention a file. */
const mentionsOf = (id: string): string => `mention/${digestOf(id)}/`;
/** Says that the first upload of a shared id has been deleted. */
const firstDeletedAt = (id: string): string => `first-deleted/${digestOf(id)}`;

interface Recent {
  readonly id: string;
  readonly file: StoredFile;
  readonly at: number;
}

export function createCatalogue(state: State, backend: Backend, extensionLength?: number): Catalogue {
  /** Drops the records about a file whose keys start with `prefix`, and says whether there were any. */
  async function drop(id: string, prefix = ''): Promise<boolean> {
    let wasKnown = false;
    for await (const page of pagesOf<string>(state, mentionsOf(id))) {
      const keys = page.map(([, key]) => key).filter((key) => key.startsWith(prefix));
      await transact(state, (tx) => Promise.all(keys.map((key) => dropMention(tx, key, id))));
      wasKnown ||= keys.length > 0;
    }
    return wasKnown;
  }

  /** The keys of a file's folder entries: all of them, or at least two. */
  async function entryKeysOf(id: string): Promise<string[]> {
    const keys: string[] = [];
    for await (const page of pagesOf<string>(state, mentionsOf(id))) {
      keys.push(...page.map(([, key]) => key).filter((key) => key.startsWith(PATHS)));
      if (keys.length > 1) break;
    }
    return keys;
  }

  return {
    forget: (id) => drop(id),
    forgetHashes: async (id) => void (await drop(id, HASHES)),

    add: (owner, { id, name, path, size, md5, sha256 }, requested) =>
      transact(state, async (tx) => {
        const file = { id, name, path, size, md5, sha256 };
        for (const hash of canChange(id, extensionLength) ? [] : [md5, sha256])
          if (hash) await mention(tx, hashesOf(owner, hash) + digestOf(id), file);
        await mention(tx, path ? pathAt(owner, path) : pathlessAt(owner, file), file);
        if (!path && requested) await mention<Recent>(tx, recentAt(requested, md5), { id, file, at: tx.now });
      }),

    async findByHash(owner, hash) {
      let backendFailure: Refusal | undefined;
      for (const [, value] of await state.range(hashesOf(owner, hash), '', MAX_CANDIDATES)) {
        const file = JSON.parse(value) as StoredFile;
        try {
          if ((await backend.info(file.id)).size === file.size) return file;
          // Another tool has replaced its bytes. It is still in its folder.
          await drop(file.id, HASHES);
        } catch (error) {
          if (!(error instanceof Refusal)) throw error;
          if (isSurelyGone(error)) await drop(file.id);
          else if (error.status >= 500) backendFailure ??= error;
        }
      }
      if (backendFailure) throw backendFailure;
      return undefined;
    },

    async findRepeated(declared, md5) {
      const { owner, name, path } = declared;
      if (path) {
        const listed = await read<StoredFile>(state, pathAt(owner, path));
        return listed?.md5 === md5 && listed.name === (name || listed.name) ? listed : undefined;
      }
      const recent = await read<Recent>(state, recentAt(declared, md5));
      return recent && state.now() - recent.at < REPEAT_MS ? recent.file : undefined;
    },

    async nameOf(id) {
      for (const [, key] of await state.range(mentionsOf(id), '', MAX_CANDIDATES)) {
        const record = await read<Partial<StoredFile>>(state, JSON.parse(key) as string);
        if (record?.name) return record.name;
      }
      return undefined;
    },

    unlistShared: (id, { owner, firstName, path }) =>
      transact(state, async (tx) => {
        const asked = path === undefined ? undefined : pathAt(owner, path);
        const entries = new Map<string, StoredFile>();
        for (const key of [...(asked ? [asked] : []), ...(await entryKeysOf(id))]) {
          const entry = await tx.get<StoredFile>(key);
          if (entry?.id === id) entries.set(key, entry);
        }
        if (asked && !entries.has(asked))
          throw new ExplainedRefusal('not_found', 'that file is not listed at that path');
        const isFirst = (key: string): boolean =>
          entries.get(key)!.name === (firstName ?? entries.get(key)!.name);
        const keys = [...entries.keys()];
        const key = asked ?? keys.find((one) => !isFirst(one)) ?? keys.at(-1);
        if (key === undefined) return false;
        // If the only entry has another name than the file itself, the first upload had no path, and still
        // needs the bytes.
        if (keys.length === 1 && (isFirst(key) || (await tx.get(firstDeletedAt(id))))) return false;
        if (isFirst(key)) await mention(tx, firstDeletedAt(id), { id });
        await dropMention(tx, key, id);
        return true;
      }),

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

/** Writes a record about a file and adds it to the file's reverse index, so that `forget` removes it too. */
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

/** Asks the backend, since other tools can delete or replace a file without the catalogue knowing. */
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
