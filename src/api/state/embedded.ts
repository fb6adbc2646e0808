import fs from 'node:fs';
import { constants } from 'node:os';
import path from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { messageOf } from '../../util/errors.js';
import { checkFormat, FORMAT_VERSION, type Batch, type Outcome, type State } from './state.js';

type Database = RootDatabase<string, Buffer>;

const FORMAT_KEY = Buffer.from('format');
/** No UTF-8 text holds this byte, so it sorts after every key with the same start. */
const PAST_ALL_TEXT = Buffer.from([0xff]);
const DISK_FULL: unknown[] = [constants.errno.ENOSPC, constants.errno.EDQUOT];

/**
 * A reload opens the state before the old core has closed it. Opening waits on the main thread for the write
 * lock, which a transaction of the first handle may hold while it waits for the main thread. So the
 * old and the new core share one handle.
 */
const opened = new Map<string, { db: Database; users: number; closing?: Promise<void> }>();

/** LMDB, which the workers of one machine share through a memory map and a lock file. */
export async function openEmbeddedState(directory: string): Promise<State> {
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  const file = path.join(fs.realpathSync(directory), 'state.mdb');
  await opened.get(file)?.closing;
  const shared = opened.get(file) ?? { db: openDatabase(file), users: 0 };
  opened.set(file, shared);
  shared.users++;
  let isOpen = true;

  async function use<T>(action: (db: Database) => T | Promise<T>): Promise<T> {
    if (!isOpen) throw new Refusal('state_unavailable', 'the upload state has been closed');
    // Otherwise a read may come from a snapshot older than what another worker has acknowledged.
    shared.db.resetReadTxn();
    try {
      return await action(shared.db);
    } catch (error) {
      throw await refusalFor(error);
    }
  }

  const state: State = {
    get: (key) => use((db) => db.get(Buffer.from(key))),
    range: (prefix, after, limit) =>
      use((db) => {
        const head = Buffer.from(prefix);
        const start = Buffer.from(`${prefix}${after}\0`);
        const entries = db.getRange({ start, end: Buffer.concat([head, PAST_ALL_TEXT]), limit });
        return Array.from(entries, ({ key, value }) => [key.toString('utf8', head.length), value] as const);
      }),
    // A child transaction, since only that kind is undone when its callback throws.
    commit: (batch) => use((db) => db.childTransaction(() => apply(db, batch))),
    now: () => Date.now(),
    async close() {
      if (!isOpen) return;
      isOpen = false;
      if (--shared.users > 0) return;
      await (shared.closing = shared.db.close().finally(() => void opened.delete(file)));
    },
  };
  try {
    if (!shared.db.doesExist(FORMAT_KEY)) shared.db.putSync(FORMAT_KEY, FORMAT_VERSION);
    checkFormat(shared.db.get(FORMAT_KEY), directory);
  } catch (error) {
    await state.close();
    throw error;
  }
  return state;
}

function openDatabase(file: string): Database {
  return open({
    path: file,
    keyEncoding: 'binary',
    encoding: 'string',
    // If this is on, a commit resolves before it is on the disk.
    overlappingSync: false,
    // If this is on, a failed commit also rejects a promise that nobody can catch.
    eventTurnBatching: false,
    maxReaders: 1024,
  });
}

function apply(db: Database, { expect, write, counts }: Batch): Outcome {
  for (const [key, value] of expect) if (db.get(Buffer.from(key)) !== value) return 'conflict';
  const totals = new Map<string, string | undefined>();
  for (const [key, { by, max = Infinity }] of counts ?? []) {
    const total = Number(db.get(Buffer.from(key)) ?? 0) + by;
    if (total > max) return 'over-max';
    totals.set(key, total === 0 ? undefined : String(total));
  }
  for (const [key, value] of [...totals, ...write]) {
    if (value === undefined) db.removeSync(Buffer.from(key));
    else db.putSync(Buffer.from(key), value);
  }
  return 'committed';
}

async function refusalFor(error: unknown): Promise<Refusal> {
  // lmdb gives the cause of a failed commit as a second promise.
  const { commitError } = error as { commitError?: Promise<unknown> };
  const cause = (await commitError?.catch((reason: unknown) => reason)) ?? error;
  return DISK_FULL.includes((cause as { code?: unknown }).code)
    ? new ExplainedRefusal('no_space', 'the disk that holds the upload state is full')
    : new Refusal('state_unavailable', `the upload state failed: ${messageOf(cause)}`);
}
