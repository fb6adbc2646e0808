import { atMost } from '../../util/time.js';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { acquire, isLeased } from '../state/lease.js';
import { digestOf, read } from '../state/state.js';
import { transact } from '../state/transaction.js';
import { afterRestart, attemptsOf, isStale } from './attempts.js';
import type { BackgroundMerges } from './background-merges.js';
import { concatenate } from './concatenate.js';
import { CLEANUP_WAIT_MS, type UploadRepository } from './repository.js';
import { Merge } from './merge.js';
import {
  currentFileOf,
  isInMergedFile,
  isMergeable,
  isReceived,
  isSpooled,
  isVerified,
  withoutDoubts,
} from './resends.js';
import { checkPlan, isIndex } from './plan.js';
import { ChunkWriter } from './put-chunk.js';
import { aliasesOf, chunkAt, mergeLease, uploadAt, type ChunkRecord, type UploadRecord } from './records.js';
import { RESERVATIONS, reservationsOf, type Reservation } from './reservations.js';
import { createUploadLocks } from './upload-lock.js';
import type {
  AliasedUpload,
  PartialPlan,
  UnfinishedUpload,
  UploadKey,
  Uploads,
  UploadStatus,
} from './upload.js';
import { WeakMerge } from './weak-merge.js';

const LOCK_WAIT_MS = 30_000;
/** An alias that more uploads than this share is treated as matching none. */
const MAX_WITH_ALIAS = 200;

export function createUploads(
  repository: UploadRepository,
  files: Files,
  background: BackgroundMerges,
): Uploads {
  const { state } = repository;
  const lockOf = createUploadLocks();

  async function cleanUpBriefly(...ids: (string | undefined)[]): Promise<void> {
    const cleanUp = async (): Promise<void> => {
      for (const id of ids) if (id !== undefined) await repository.cleanUp(id);
    };
    // If this fails, a sweep does the cleanup.
    await atMost(CLEANUP_WAIT_MS, cleanUp()).catch(() => {});
  }

  async function merge(key: UploadKey, claims: PartialPlan = {}): Promise<StoredFile> {
    const call = new Merge(repository, files, key, claims);
    try {
      return await call.run(lockOf(key));
    } finally {
      await cleanUpBriefly(call.toCleanUp);
    }
  }

  async function statusOf(upload: UploadRecord): Promise<UploadStatus> {
    const { plan, expiresAt } = upload;
    const file = currentFileOf(upload);
    const isSkippable = (index: number, chunk: ChunkRecord): boolean =>
      isVerified(upload)
        ? (file ? isInMergedFile : isMergeable)(upload, index, chunk)
        : isSpooled(upload, chunk) && !isStale(upload, chunk);
    const chunks = [...(await repository.chunks(upload))]
      .filter((entry) => isSkippable(...entry))
      .map(([index, { size }]) => ({ index, size }));
    return { plan, chunks, expiresAt, ...(file && { file }) };
  }

  return {
    keyOf: (owner, ...identity) => digestOf(owner, ...identity) as UploadKey,

    async begin(key, plan) {
      checkPlan(files, plan);
      repository.spool.checkFits(plan.size);
      const found = await repository.current(key);
      if (found) return statusOf(found);
      const saving = transact(
        state,
        async (tx) =>
          (await repository.load(tx, key)) ?? repository.save(tx, key, repository.newRecord(plan)),
      );
      return statusOf(await repository.explainNoSpace(key, plan.owner, () => plan.size ?? 0, saving));
    },

    async status(key) {
      const upload = await repository.current(key);
      return upload && statusOf(upload);
    },

    async hasChunk(key, index) {
      const upload = isIndex(index) && (await repository.current(key));
      if (!upload) return false;
      if (isVerified(upload) && currentFileOf(upload)) return index < upload.merged!.chunkCount;
      const chunk = await read<ChunkRecord>(state, chunkAt(upload.id, index));
      return chunk !== undefined && isSpooled(upload, chunk) && !isStale(upload, chunk);
    },

    putChunk: (key, plan, chunk) => new ChunkWriter(repository, files, key, plan, chunk).receive(lockOf(key)),

    merge,

    pollMerge: (key, claims) => background.poll(key, () => merge(key, claims)),

    async concatenate(key, plan, parts) {
      const { file, toCleanUp } = await concatenate(repository, files, key, plan, parts);
      await cleanUpBriefly(...toCleanUp);
      return file;
    },

    async withAlias(alias) {
      const found: AliasedUpload[] = [];
      for (const [name] of await state.range(aliasesOf(alias), '', MAX_WITH_ALIAS + 1)) {
        const key = name as UploadKey;
        const upload = await read<UploadRecord>(state, uploadAt(key));
        if (!upload) continue;
        const { plan, createdAt } = upload;
        found.push({ key, plan, createdAt, lastActiveAt: repository.lastActiveAt(upload) });
      }
      return found.length > MAX_WITH_ALIAS ? [] : found.sort((a, b) => b.lastActiveAt - a.lastActiveAt);
    },

    noteRestart: (key, isCertain) =>
      repository.betweenMerges(key, async (tx) => {
        const upload = await repository.load(tx, key);
        if (!upload) return;
        if (upload.received.chunks === 0) {
          if (upload.merged?.doubtful.length) await repository.save(tx, key, withoutDoubts(upload));
          return;
        }
        const before = attemptsOf(upload);
        // A client tests a chunk before it sends it, so a first chunk that is stored is not this client's.
        const first = await tx.get<ChunkRecord>(chunkAt(upload.id, 0));
        const hasFirst = first !== undefined && isReceived(upload, 0, first);
        const attempts =
          isCertain || hasFirst || repository.followsPause(upload)
            ? afterRestart(before)
            : { ...before, pausedAfter: before.sequence };
        await repository.save(tx, key, { ...withoutDoubts(upload), attempts });
      }),

    mergeUnlessMixed: (key, chunk, mergeNow) => new WeakMerge(repository, key, chunk).run(mergeNow),

    async purge(keys) {
      const ids = [];
      for (const key of keys) {
        const id = await transact(state, async (tx) => {
          const upload = await repository.load(tx, key);
          const isBusy = await isLeased(tx, mergeLease(key));
          return upload && !currentFileOf(upload) && !isBusy ? repository.drop(tx, key) : undefined;
        });
        if (id !== undefined) ids.push(id);
      }
      await cleanUpBriefly(...ids);
      return ids.length;
    },

    async unfinished({ owner, after = '', limit }) {
      const entries = await state.range(owner ? reservationsOf(owner) : RESERVATIONS, after, limit + 1);
      const uploads: UnfinishedUpload[] = [];
      for (const [, value] of entries.slice(0, limit)) {
        const { key, bytes: reservedBytes } = JSON.parse(value) as Reservation;
        const upload = await read<UploadRecord>(state, uploadAt(key));
        if (!upload || currentFileOf(upload)) continue;
        const { plan, shelved, expiresAt } = upload;
        const lastActiveAt = repository.lastActiveAt(upload);
        uploads.push({ key, plan, storedBytes: shelved.bytes, reservedBytes, lastActiveAt, expiresAt });
      }
      return { uploads, next: entries.length > limit ? entries[limit - 1]![0] : undefined };
    },

    measure: () => repository.reservations.usage(),

    abandon: async (key) =>
      cleanUpBriefly(await repository.betweenMerges(key, (tx) => repository.drop(tx, key))),

    lock: (key, signal, onWanted) =>
      acquire(state, `lock/${key}`, { waitMs: LOCK_WAIT_MS, signal }, onWanted),
  };
}
