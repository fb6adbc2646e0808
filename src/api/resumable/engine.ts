import { atMost } from '../../util/time.js';
import type { Files } from '../services.js';
import { acquire } from '../state/lease.js';
import { digestOf, read } from '../state/state.js';
import { transact } from '../state/transaction.js';
import type { Ledger } from './ledger.js';
import { Merge } from './merge.js';
import { fileOf, isInFile, isMergeable, isShelved, isVerified } from './passes.js';
import { checkPlan, isIndex } from './plan.js';
import { ChunkArrival } from './put-chunk.js';
import { chunkAt, type ChunkRecord, type UploadRecord } from './records.js';
import { createTurns } from './turns.js';
import type { UploadKey, Uploads, UploadStatus } from './upload.js';

const LOCK_WAIT_MS = 30_000;
/** An answer waits this long for its chunks' space to be freed, and then that goes on behind it. */
const CLEAR_WAIT_MS = 1000;

export function createUploads(ledger: Ledger, files: Files): Uploads {
  const { state } = ledger;
  const turnsOf = createTurns();

  async function clearSoon(id: string | undefined): Promise<void> {
    // A sweep makes up for a failure.
    if (id !== undefined) await atMost(CLEAR_WAIT_MS, ledger.clear(id)).catch(() => {});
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
      return statusOf(
        (await ledger.current(key)) ??
          (await transact(
            state,
            async (tx) => (await ledger.load(tx, key)) ?? ledger.save(tx, key, ledger.fresh(plan)),
          )),
      );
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

    putChunk: (key, plan, chunk) => new ChunkArrival(ledger, files, key, plan, chunk).receive(turnsOf(key)),

    async merge(key, told = {}) {
      const merge = new Merge(ledger, files, key, told);
      try {
        return await merge.run(turnsOf(key));
      } finally {
        await clearSoon(merge.spent);
      }
    },

    abandon: async (key) => clearSoon(await ledger.betweenMerges(key, (tx) => ledger.drop(tx, key))),

    lock: (key, signal, onWanted) =>
      acquire(state, `lock/${key}`, { waitMs: LOCK_WAIT_MS, signal }, onWanted),
  };
}
