import { atMost } from '../../util/time.js';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { acquire, isLeased } from '../state/lease.js';
import { digestOf, read } from '../state/state.js';
import { transact } from '../state/transaction.js';
import { followsPause, forgetAttempt } from './attempts.js';
import type { BackgroundMerges } from './background-merges.js';
import { concatenate } from './concatenate.js';
import type { Ledger } from './ledger.js';
import { Merge } from './merge.js';
import { fileOf, isInFile, isMergeable, isShelved, isVerified } from './passes.js';
import { CLEAR_WAIT_MS } from './pieces.js';
import { checkPlan, isIndex } from './plan.js';
import { ChunkArrival } from './put-chunk.js';
import { aliasesOf, chunkAt, mergeLease, uploadAt, type ChunkRecord, type UploadRecord } from './records.js';
import { RESERVATIONS, reservationsOf, type Reservation } from './reservations.js';
import { createUploadLocks } from './upload-lock.js';
import type { Told, UnfinishedUpload, UploadKey, Uploads, UploadStatus } from './upload.js';

const LOCK_WAIT_MS = 30_000;
/** An alias that more uploads share than this is too vague to be of use. */
const MAX_WITH_ALIAS = 200;

export function createUploads(ledger: Ledger, files: Files, background: BackgroundMerges): Uploads {
  const { state } = ledger;
  const lockOf = createUploadLocks();

  async function clearSoon(...ids: (string | undefined)[]): Promise<void> {
    const clearing = async (): Promise<void> => {
      for (const id of ids) if (id !== undefined) await ledger.clear(id);
    };
    // A sweep makes up for a failure.
    await atMost(CLEAR_WAIT_MS, clearing()).catch(() => {});
  }

  async function merge(key: UploadKey, told: Told = {}): Promise<StoredFile> {
    const call = new Merge(ledger, files, key, told);
    try {
      return await call.run(lockOf(key));
    } finally {
      await clearSoon(call.spent);
    }
  }

  async function statusOf(upload: UploadRecord): Promise<UploadStatus> {
    const { plan, expiresAt } = upload;
    const file = fileOf(upload);
    const counts = (index: number, chunk: ChunkRecord): boolean =>
      isVerified(upload) ? (file ? isInFile : isMergeable)(upload, index, chunk) : isShelved(upload, chunk);
    const chunks = [...(await ledger.chunks(upload))]
      .filter((entry) => counts(...entry))
      .map(([index, { size }]) => ({ index, size }));
    return { plan, chunks, expiresAt, ...(file && { file }) };
  }

  return {
    keyOf: (owner, ...identity) => digestOf(owner, ...identity) as UploadKey,

    async begin(key, plan) {
      checkPlan(files, plan);
      ledger.pieces.checkFits(plan.size);
      const found = await ledger.current(key);
      if (found) return statusOf(found);
      const saving = transact(
        state,
        async (tx) => (await ledger.load(tx, key)) ?? ledger.save(tx, key, ledger.fresh(plan)),
      );
      return statusOf(await ledger.explainingRoom(key, plan.owner, () => plan.size ?? 0, saving));
    },

    async status(key) {
      const upload = await ledger.current(key);
      return upload && statusOf(upload);
    },

    async hasChunk(key, index) {
      const upload = isIndex(index) && (await ledger.current(key));
      if (!upload) return false;
      if (isVerified(upload) && fileOf(upload)) return index < upload.merged!.chunkCount;
      const chunk = await read<ChunkRecord>(state, chunkAt(upload.id, index));
      return chunk !== undefined && isShelved(upload, chunk);
    },

    putChunk: (key, plan, chunk) => new ChunkArrival(ledger, files, key, plan, chunk).receive(lockOf(key)),

    merge,

    pollMerge: (key, told) => background.poll(key, () => merge(key, told)),

    async concatenate(key, plan, parts) {
      const { file, spent } = await concatenate(ledger, files, key, plan, parts);
      await clearSoon(...spent);
      return file;
    },

    async withAlias(alias) {
      const found = [];
      for (const [key] of await state.range(aliasesOf(alias), '', MAX_WITH_ALIAS + 1)) {
        const upload = await read<UploadRecord>(state, uploadAt(key as UploadKey));
        if (upload) found.push({ key: key as UploadKey, plan: upload.plan, expiresAt: upload.expiresAt });
      }
      return found.length > MAX_WITH_ALIAS ? [] : found.sort((a, b) => b.expiresAt - a.expiresAt);
    },

    async noteTest(key, index) {
      const time = state.now();
      const pieces = await ledger.betweenMerges(key, async (tx) => {
        const upload = await ledger.load(tx, key);
        if (!upload || upload.shelved.chunks === 0) return [];
        const chunk = await tx.get<ChunkRecord>(chunkAt(upload.id, index ?? 0));
        const isAfterPause = followsPause(ledger, upload, time);
        const isStored = chunk !== undefined && isShelved(upload, chunk);
        if (index !== undefined && !isStored && !(index === 0 && isAfterPause)) return [];
        const first = isAfterPause ? 0 : (index ?? 0);
        const left = await forgetAttempt(ledger, tx, upload, time, (other) => other >= first);
        await ledger.save(tx, key, left.upload);
        return left.pieces;
      });
      await ledger.pieces.discardAll(pieces);
    },

    async purge(keys) {
      const ids = [];
      for (const key of keys) {
        const id = await transact(state, async (tx) => {
          const upload = await ledger.load(tx, key);
          const isBusy = await isLeased(tx, mergeLease(key));
          return upload && !fileOf(upload) && !isBusy ? ledger.drop(tx, key) : undefined;
        });
        if (id !== undefined) ids.push(id);
      }
      await clearSoon(...ids);
      return ids.length;
    },

    async unfinished({ owner, after = '', limit }) {
      const entries = await state.range(owner ? reservationsOf(owner) : RESERVATIONS, after, limit + 1);
      const uploads: UnfinishedUpload[] = [];
      for (const [, value] of entries.slice(0, limit)) {
        const { key, bytes: reservedBytes } = JSON.parse(value) as Reservation;
        const upload = await read<UploadRecord>(state, uploadAt(key));
        if (!upload || fileOf(upload)) continue;
        const { plan, shelved, expiresAt } = upload;
        uploads.push({ key, plan, storedBytes: shelved.bytes, reservedBytes, expiresAt });
      }
      return { uploads, next: entries.length > limit ? entries[limit - 1]![0] : undefined };
    },

    measure: () => ledger.reservations.use(),

    abandon: async (key) => clearSoon(await ledger.betweenMerges(key, (tx) => ledger.drop(tx, key))),

    lock: (key, signal, onWanted) =>
      acquire(state, `lock/${key}`, { waitMs: LOCK_WAIT_MS, signal }, onWanted),
  };
}
