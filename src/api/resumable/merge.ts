import { createHash } from 'node:crypto';
import { Refusal } from '../../http/refusal.js';
import { baseName } from '../files/names.js';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { acquire, type Lease } from '../state/lease.js';
import { transact, type Transaction } from '../state/transaction.js';
import { assemble, bytesOf, LostChunk, sizeOf } from './assembly.js';
import { hashMismatch, unknownUpload } from './errors.js';
import { MERGE_WAIT, type UploadRepository } from './repository.js';
import { afterMerge, adjustTotals, currentFileOf, isSpooled, isVerified } from './resends.js';
import { checkPlan, disagree, knownFactsOf, withClaims } from './plan.js';
import {
  chunkAt,
  CLEANUP_JOBS,
  mergeLease,
  NO_CHUNKS,
  type ChunkRecord,
  type CleanupJob,
  type UploadRecord,
} from './records.js';
import type { WithLock } from './upload-lock.js';
import type { PartialPlan, UploadKey, UploadPlan } from './upload.js';

/** One call to merge. It takes no signal, since it goes on when its client leaves. */
export class Merge {
  /** The id of the upload, if its chunks can now be removed. */
  toCleanUp: string | undefined;
  #lease!: Lease;

  constructor(
    private readonly repository: UploadRepository,
    private readonly files: Files,
    private readonly key: UploadKey,
    private readonly claims: PartialPlan,
  ) {}

  async run(withLock: WithLock): Promise<StoredFile> {
    const upload = await this.#upload();
    return (await this.#earlierResult(upload)) ?? withLock(() => this.#underLease(upload));
  }

  async #underLease(atCall: UploadRecord): Promise<StoredFile> {
    this.#lease = await acquire(this.repository.state, mergeLease(this.key), MERGE_WAIT);
    try {
      const upload = await this.#upload(atCall);
      // If another merge ended while this call waited, it used this call's chunks, so its file is the answer.
      const isOvertaken = upload.id === atCall.id && upload.edition > atCall.edition;
      const earlier = await this.#earlierResult(isOvertaken ? { ...upload, shelved: NO_CHUNKS } : upload);
      return earlier ?? (await this.#merge(upload));
    } finally {
      await this.#lease.release();
    }
  }

  async #upload(atCall?: UploadRecord): Promise<UploadRecord> {
    const upload = await this.repository.current(this.key);
    // Racing merges get one answer, also when the first has dropped the chunks.
    if (!upload && atCall && atCall.expiresAt > this.repository.state.now())
      throw hashMismatch('another merge has just found that the chunks do not have the hash or size claimed');
    if (!upload) throw unknownUpload();
    checkPlan(this.files, withClaims(upload.plan, this.claims));
    return upload;
  }

  async #earlierResult(upload: UploadRecord): Promise<StoredFile | undefined> {
    const { claims } = this;
    const file = currentFileOf(upload);
    if (!file) return undefined;
    // The client may be sending a shorter file that has the same first chunks.
    if ((claims.chunkCount ?? Infinity) < upload.merged!.chunkCount && upload.received.chunks > 0)
      return undefined;
    // With a hash, the number of chunks does not matter.
    if (
      disagree(
        knownFactsOf(upload),
        (claims.md5 ?? claims.sha256) ? { ...claims, chunkCount: undefined } : claims,
      )
    )
      throw hashMismatch(
        `the upload was merged as ${file.size} bytes with the MD5 ${file.md5}, which is not as claimed`,
      );
    const name = baseName(claims.name ?? '') || file.name;
    if (name === file.name && (claims.path ?? file.path) === file.path) return file;
    const { owner, bucket, keyFolder } = upload.plan;
    const draft = { owner, bucket, keyFolder, name, path: claims.path, md5: file.md5 };
    const copy = await this.files.reuse(draft);
    if (copy) return copy;
    // The first file's id is never the answer, since deleting this upload would then delete that one.
    await transact(this.repository.state, (tx) => this.repository.forgetFile(tx, this.key, file.id));
    throw unknownUpload();
  }

  async #merge(upload: UploadRecord): Promise<StoredFile> {
    const { repository, key } = this;
    const plan = withClaims(upload.plan, this.claims);
    if (!currentFileOf(upload) && disagree(upload.plan, this.claims, ['md5', 'sha256', 'size']))
      throw hashMismatch('the hash or size differs from the one that came with the chunks');
    const chunks = assemble(upload, await repository.chunks(upload), plan);

    let file: StoredFile;
    try {
      const size = sizeOf(chunks);
      if (size !== (plan.size ?? size))
        throw hashMismatch(`the file has ${size} bytes, and not the ${plan.size} claimed`);
      file =
        (await this.#findStored(upload, chunks, plan)) ??
        (await this.files.store(plan, { size, bytes: this.#streamToBackend(upload, chunks) }));
    } catch (error) {
      if (error instanceof LostChunk)
        await this.#change((tx, now) => this.#forgetChunk(tx, now, error.index));
      else if (error instanceof Refusal && error.reason === 'hash_mismatch')
        this.toCleanUp = await this.#change((tx) => repository.drop(tx, key));
      throw error;
    }

    await this.#change(async (tx, latest) => {
      const { edition } = await repository.save(tx, key, afterMerge(latest, file, chunks.length, tx.now));
      tx.set<CleanupJob>(CLEANUP_JOBS + upload.id, { beforeEdition: edition });
    });
    this.toCleanUp = upload.id;
    return file;
  }

  /** A backend stores nothing until its content has ended, so a worker that has lost its lease makes no file. */
  async *#streamToBackend(upload: UploadRecord, chunks: readonly ChunkRecord[]): AsyncIterable<Buffer> {
    yield* bytesOf(this.repository, upload, chunks);
    await this.#change((tx, latest) => this.repository.save(tx, this.key, { ...latest, storing: true }));
  }

  /**
   * Looks for a stored file with these bytes. A worker may have been killed between storing a file and recording
   * it, or the client may have sent the same file again in chunks of another size.
   */
  async #findStored(
    upload: UploadRecord,
    chunks: readonly ChunkRecord[],
    plan: UploadPlan,
  ): Promise<StoredFile | undefined> {
    if (!upload.storing && !isVerified(upload)) return undefined;
    const hash = createHash('md5');
    for await (const part of bytesOf(this.repository, upload, chunks)) hash.update(part);
    const md5 = hash.digest('hex');
    if (md5 !== (plan.md5 ?? md5)) return undefined;
    return this.files.reuse({ ...plan, md5 });
  }

  /** Drops the record of a lost chunk, so that the client is told to send it again. */
  async #forgetChunk(tx: Transaction, upload: UploadRecord, index: number): Promise<unknown> {
    const { repository, key } = this;
    const chunk = (await tx.get<ChunkRecord>(chunkAt(upload.id, index)))!;
    if (!isSpooled(upload, chunk))
      return upload.merged && repository.forgetFile(tx, key, upload.merged.file.id);
    tx.delete(chunkAt(upload.id, index));
    repository.spool.detach(tx, chunk.piece!);
    const [received, shelved] = [adjustTotals(upload.received, chunk), adjustTotals(upload.shelved, chunk)];
    // Without its only changed chunk, an edited file would pass for the old one.
    if (upload.merged && shelved.chunks === 0) return repository.drop(tx, key);
    return repository.save(tx, key, { ...upload, received, shelved });
  }

  #change<T>(body: (tx: Transaction, upload: UploadRecord) => Promise<T>): Promise<T> {
    return transact(this.repository.state, async (tx) => {
      await this.#lease.confirm(tx);
      const upload = await this.repository.load(tx, this.key);
      if (!upload) throw unknownUpload();
      return body(tx, upload);
    });
  }
}
