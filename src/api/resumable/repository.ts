import { randomBytes } from 'node:crypto';
import type { Services } from '../services.js';
import { dropMention, mention, stillHas } from '../state/catalogue.js';
import { isLeased, whenFree } from '../state/lease.js';
import { pagesOf, read, type State } from '../state/state.js';
import { OverMax, transact, type Transaction } from '../state/transaction.js';
import { PAUSE_MS } from './attempts.js';
import { currentFileOf, withoutFile } from './resends.js';
import type { Spool } from './spool.js';
import * as at from './records.js';
import {
  NO_CHUNKS,
  type ChunkRecord,
  type CleanupJob,
  type CompletedUpload,
  type UploadRecord,
} from './records.js';
import { bytesToReserve, Reservations } from './reservations.js';
import type { UploadKey, UploadPlan } from './upload.js';

/** How long to wait for another worker's merge. If that worker dies, its lease ends much sooner. */
export const MERGE_WAIT = { waitMs: 30 * 60_000 };
/** A reply waits this long for its chunks' space to be freed. After that, the cleanup goes on in the background. */
export const CLEANUP_WAIT_MS = 1000;

/** Reads and writes an upload's records together, from its first chunk until it is removed. */
export class UploadRepository {
  readonly reservations: Reservations;

  constructor(
    readonly state: State,
    readonly spool: Spool,
    readonly services: Pick<Services, 'rules' | 'backend' | 'catalogue'>,
  ) {
    this.reservations = new Reservations(state, services.rules);
  }

  newRecord(plan: UploadPlan): UploadRecord {
    const id = randomBytes(16).toString('hex');
    const counts = { pass: 0, edition: 0, received: NO_CHUNKS, shelved: NO_CHUNKS };
    return { id, plan, createdAt: this.state.now(), expiresAt: 0, ...counts, doubtful: [] };
  }

  lastActiveAt({ expiresAt }: UploadRecord): number {
    return expiresAt - this.services.rules.uploadTtlMs;
  }

  followsPause(upload: UploadRecord): boolean {
    return this.state.now() - this.lastActiveAt(upload) > PAUSE_MS;
  }

  /** An upload expires on time, whether or not a sweep has come by. */
  async load(tx: Transaction, key: UploadKey): Promise<UploadRecord | undefined> {
    const upload = await tx.get<UploadRecord>(at.uploadAt(key));
    if (upload && (upload.expiresAt > tx.now || (await isLeased(tx, at.mergeLease(key))))) return upload;
    if (upload) await this.#expire(tx, key, upload);
    const completed = await tx.get<CompletedUpload>(at.completedUploadAt(key));
    return completed && { ...completed.upload, expiresAt: tx.now + this.services.rules.uploadTtlMs };
  }

  /** Like `load`, but it has asked the backend whether the merged file is still there. */
  async current(key: UploadKey): Promise<UploadRecord | undefined> {
    const upload = await transact(this.state, (tx) => this.load(tx, key));
    const file = upload?.merged?.file;
    if (!file || (await stillHas(this.services.backend, file))) return upload;
    return transact(this.state, (tx) => this.forgetFile(tx, key, file.id));
  }

  async forgetFile(tx: Transaction, key: UploadKey, id: string): Promise<UploadRecord | undefined> {
    const upload = await this.load(tx, key);
    if (upload?.merged?.file.id !== id) return upload;
    if (!currentFileOf(upload)) return this.save(tx, key, withoutFile(upload));
    await this.drop(tx, key);
    return undefined;
  }

  /** Runs a transaction at a moment when the upload is not being merged. */
  betweenMerges<T>(key: UploadKey, body: (tx: Transaction) => Promise<T>): Promise<T> {
    return whenFree(this.state, at.mergeLease(key), MERGE_WAIT, body);
  }

  /** Awaits a transaction that saves an upload of `bytes`. If it exceeds a limit, the refusal says which one. */
  async explainNoSpace<T>(
    key: UploadKey,
    owner: string,
    bytes: () => number,
    saving: Promise<T>,
  ): Promise<T> {
    try {
      return await saving;
    } catch (error) {
      if (!(error instanceof OverMax)) throw error;
      (await this.reservations.spaceCheckFor(key, owner))(bytes());
      throw this.reservations.full();
    }
  }

  /** Also extends the upload's expiry and reserves its space. Any other upload under the key is dropped. */
  async save(tx: Transaction, key: UploadKey, upload: UploadRecord): Promise<UploadRecord> {
    const { owner, alias } = upload.plan;
    const old = await tx.get<UploadRecord>(at.uploadAt(key));
    const isSame = old?.id === upload.id;
    if (isSame) tx.delete(at.expiryAt(key, old.expiresAt));
    else await this.drop(tx, key);
    // An upload that an earlier release began has no reservation, and must be able to finish in a full spool.
    const isInherited = isSame && !currentFileOf(old) && !(await this.reservations.get(tx, key, owner));
    await this.reservations.set(tx, key, owner, bytesToReserve(upload), !isInherited);
    if (alias && !(isSame && old.plan.alias)) tx.set(at.aliasesOf(alias) + key, key);
    const saved = { ...upload, expiresAt: tx.now + this.services.rules.uploadTtlMs };
    tx.set(at.uploadAt(key), saved);
    tx.set(at.expiryAt(key, saved.expiresAt), key);
    return saved;
  }

  /** Gives the upload's id, which `cleanUp` or a sweep needs to remove its chunks. */
  async drop(tx: Transaction, key: UploadKey): Promise<string | undefined> {
    const upload = await tx.get<UploadRecord>(at.uploadAt(key));
    if (!upload) {
      const completed = await tx.get<CompletedUpload>(at.completedUploadAt(key));
      if (completed) await dropMention(tx, at.completedUploadAt(key), completed.id);
      return undefined;
    }
    tx.delete(at.uploadAt(key));
    tx.delete(at.expiryAt(key, upload.expiresAt));
    if (upload.plan.alias) tx.delete(at.aliasesOf(upload.plan.alias) + key);
    await this.reservations.set(tx, key, upload.plan.owner, undefined);
    tx.set<CleanupJob>(at.CLEANUP_JOBS + upload.id, {});
    return upload.id;
  }

  async chunks({ id }: UploadRecord): Promise<Map<number, ChunkRecord>> {
    const chunks = new Map<number, ChunkRecord>();
    for await (const page of pagesOf<ChunkRecord>(this.state, at.chunksOf(id)))
      for (const [index, chunk] of page) chunks.set(Number(index), chunk);
    return chunks;
  }

  /** Runs the cleanup job of an upload id, if it has one. It is safe to run twice at once, or again after a crash. */
  async cleanUp(id: string, signal?: AbortSignal): Promise<void> {
    const job = await read<CleanupJob>(this.state, at.CLEANUP_JOBS + id);
    if (!job) return;
    const { beforeEdition } = job;
    const isDue = (chunk: ChunkRecord): boolean => chunk.edition < (beforeEdition ?? Infinity);

    for await (const page of pagesOf<ChunkRecord>(this.state, at.chunksOf(id))) {
      signal?.throwIfAborted();
      await this.spool.store.remove(
        page.flatMap(([, chunk]) => (chunk.piece && isDue(chunk) ? [chunk.piece] : [])),
      );
      await transact(this.state, async (tx) => {
        for (const key of page.map(([index]) => at.chunksOf(id) + index)) {
          const chunk = await tx.get<ChunkRecord>(key);
          if (!chunk || !isDue(chunk)) continue;
          if (chunk.piece) this.spool.subtract(tx, chunk.piece);
          if (beforeEdition === undefined) tx.delete(key);
          else if (chunk.piece) tx.set(key, { ...chunk, piece: undefined });
        }
      });
    }
    await transact(this.state, async (tx) => {
      const latest = await tx.get<CleanupJob>(at.CLEANUP_JOBS + id);
      if (latest && latest.beforeEdition === beforeEdition) tx.delete(at.CLEANUP_JOBS + id);
    });
  }

  async #expire(tx: Transaction, key: UploadKey, upload: UploadRecord): Promise<void> {
    await this.drop(tx, key);
    if (!upload.merged || !currentFileOf(upload)) return;
    const merged = { ...upload.merged, doubtful: [] };
    const completed: CompletedUpload = {
      id: merged.file.id,
      upload: { ...this.newRecord(upload.plan), merged },
    };
    await mention(tx, at.completedUploadAt(key), completed);
  }
}
