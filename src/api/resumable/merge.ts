import { createHash } from 'node:crypto';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { baseName } from '../files/names.js';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { acquire, type Lease } from '../state/lease.js';
import { transact, type Transaction } from '../state/transaction.js';
import { assemble, bytesOf, LostChunk, sizeOf } from './assembly.js';
import { MERGE_PATIENCE, type Ledger } from './ledger.js';
import { afterMerge, changeTally, fileOf, isShelved, isVerified } from './passes.js';
import { checkPlan, disagree, factsOf, untrue, withTold } from './plan.js';
import {
  chunkAt,
  CLEARINGS,
  mergeLease,
  NONE,
  type ChunkRecord,
  type Clearing,
  type UploadRecord,
} from './records.js';
import type { WithLock } from './upload-lock.js';
import type { Told, UploadKey, UploadPlan } from './upload.js';

/** One call to merge. It takes no signal, since it goes on when its client leaves. */
export class Merge {
  /** The id of the upload, if its chunks are left to be cleared. */
  spent: string | undefined;
  #lease!: Lease;

  constructor(
    private readonly ledger: Ledger,
    private readonly files: Files,
    private readonly key: UploadKey,
    private readonly told: Told,
  ) {}

  async run(withLock: WithLock): Promise<StoredFile> {
    const upload = await this.#upload();
    return (await this.#earlierAnswer(upload)) ?? withLock(() => this.#underLease(upload));
  }

  async #underLease(atCall: UploadRecord): Promise<StoredFile> {
    this.#lease = await acquire(this.ledger.state, mergeLease(this.key), MERGE_PATIENCE);
    try {
      const upload = await this.#upload(atCall);
      // A merge that ended meanwhile had all the chunks that this call knew of, whatever has come since.
      const isOvertaken = upload.id === atCall.id && upload.edition > atCall.edition;
      const earlier = await this.#earlierAnswer(isOvertaken ? { ...upload, shelved: NONE } : upload);
      return earlier ?? (await this.#merge(upload));
    } finally {
      await this.#lease.release();
    }
  }

  async #upload(atCall?: UploadRecord): Promise<UploadRecord> {
    const upload = await this.ledger.current(this.key);
    // Racing merges get one answer, also when the first has dropped the chunks.
    if (!upload && atCall && atCall.expiresAt > this.ledger.state.now())
      throw untrue('another merge has just found that the chunks do not have the hash or size claimed');
    if (!upload) throw unknownUpload();
    checkPlan(this.files, withTold(upload.plan, this.told));
    return upload;
  }

  async #earlierAnswer(upload: UploadRecord): Promise<StoredFile | undefined> {
    const { told } = this;
    const file = fileOf(upload);
    if (!file) return undefined;
    // Repeated chunks may make a file that is the first one cut short.
    if ((told.chunkCount ?? Infinity) < upload.merged!.chunkCount && upload.received.chunks > 0)
      return undefined;
    // A hash names the file however it is cut.
    if (disagree(factsOf(upload), (told.md5 ?? told.sha256) ? { ...told, chunkCount: undefined } : told))
      throw untrue(
        `the upload was merged as ${file.size} bytes with the MD5 ${file.md5}, which is not as claimed`,
      );
    const name = baseName(told.name ?? '') || file.name;
    if (name === file.name && (told.path ?? file.path) === file.path) return file;
    const { owner, bucket, keyFolder } = upload.plan;
    const draft = { owner, bucket, keyFolder, name, path: told.path, md5: file.md5 };
    const copy = await this.files.reuse(draft);
    if (copy) return copy;
    // The first file's id is never the answer, since deleting this upload would then delete that one.
    await transact(this.ledger.state, (tx) => this.ledger.forgetFile(tx, this.key, file.id));
    throw unknownUpload();
  }

  async #merge(upload: UploadRecord): Promise<StoredFile> {
    const { ledger, key } = this;
    const plan = withTold(upload.plan, this.told);
    if (!fileOf(upload) && disagree(upload.plan, this.told, ['md5', 'sha256', 'size']))
      throw untrue('the hash or size differs from the one that came with the chunks');
    const chunks = assemble(upload, await ledger.chunks(upload), plan);

    let file: StoredFile;
    try {
      const size = sizeOf(chunks);
      if (size !== (plan.size ?? size))
        throw untrue(`the file has ${size} bytes, and not the ${plan.size} claimed`);
      file =
        (await this.#findStored(upload, chunks, plan)) ??
        (await this.files.store(plan, { size, bytes: this.#handOver(upload, chunks) }));
    } catch (error) {
      if (error instanceof LostChunk)
        await this.#change((tx, now) => this.#forgetChunk(tx, now, error.index));
      else if (error instanceof Refusal && error.reason === 'hash_mismatch')
        this.spent = await this.#change((tx) => ledger.drop(tx, key));
      throw error;
    }

    await this.#change(async (tx, latest) => {
      const { edition } = await ledger.save(tx, key, afterMerge(latest, file, chunks.length, tx.now));
      tx.set<Clearing>(CLEARINGS + upload.id, { beforeEdition: edition });
    });
    this.spent = upload.id;
    return file;
  }

  /** A backend stores nothing until its content has ended, so a merger that has lost its lease makes no file. */
  async *#handOver(upload: UploadRecord, chunks: readonly ChunkRecord[]): AsyncIterable<Buffer> {
    yield* bytesOf(this.ledger, upload, chunks);
    await this.#change((tx, latest) => this.ledger.save(tx, this.key, { ...latest, storing: true }));
  }

  /** The file of a merger that was killed between storing it and recording it, or one sent again in other chunks. */
  async #findStored(
    upload: UploadRecord,
    chunks: readonly ChunkRecord[],
    plan: UploadPlan,
  ): Promise<StoredFile | undefined> {
    if (!upload.storing && !isVerified(upload)) return undefined;
    const hash = createHash('md5');
    for await (const part of bytesOf(this.ledger, upload, chunks)) hash.update(part);
    const md5 = hash.digest('hex');
    if (md5 !== (plan.md5 ?? md5)) return undefined;
    return this.files.reuse({ ...plan, md5 });
  }

  /** So that the client is told to send it again. */
  async #forgetChunk(tx: Transaction, upload: UploadRecord, index: number): Promise<unknown> {
    const { ledger, key } = this;
    const chunk = (await tx.get<ChunkRecord>(chunkAt(upload.id, index)))!;
    if (!isShelved(upload, chunk)) return upload.merged && ledger.forgetFile(tx, key, upload.merged.file.id);
    tx.delete(chunkAt(upload.id, index));
    ledger.pieces.disown(tx, chunk.piece!);
    const [received, shelved] = [changeTally(upload.received, chunk), changeTally(upload.shelved, chunk)];
    // Without its only changed chunk, an edited file would pass for the old one.
    if (upload.merged && shelved.chunks === 0) return ledger.drop(tx, key);
    return ledger.save(tx, key, { ...upload, received, shelved });
  }

  #change<T>(body: (tx: Transaction, upload: UploadRecord) => Promise<T>): Promise<T> {
    return transact(this.ledger.state, async (tx) => {
      await this.#lease.confirm(tx);
      const upload = await this.ledger.load(tx, this.key);
      if (!upload) throw unknownUpload();
      return body(tx, upload);
    });
  }
}

export function unknownUpload(): Refusal {
  return new ExplainedRefusal(
    'not_found',
    'there is no such upload: it never began, was cancelled, expired or had a false hash or size, or its file was deleted',
  );
}
