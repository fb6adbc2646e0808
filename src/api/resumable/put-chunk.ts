import { createHash } from 'node:crypto';
import { atMost } from '../../util/time.js';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { read } from '../state/state.js';
import type { Transaction } from '../state/transaction.js';
import { afterChunk, attemptsOf, isStale, overlapsConflict, type Arrival } from './attempts.js';
import { CLEANUP_WAIT_MS, type UploadRepository } from './repository.js';
import { hashMismatch, mayBeMixed, unknownUpload } from './errors.js';
import {
  afterChange,
  afterRepeat,
  currentFileOf,
  isInMergedFile,
  isReceived,
  withoutDoubts,
} from './resends.js';
import { checkIndex, checkPlan, checkSize, continueUpload } from './plan.js';
import { chunkAt, type ChunkRecord, type UploadRecord } from './records.js';
import { bytesToReserve } from './reservations.js';
import type { SpoolFile } from './chunk-store.js';
import type { WithLock } from './upload-lock.js';
import type { Chunk, PutChunkResult, UploadKey, UploadPlan } from './upload.js';

interface Recorded extends PutChunkResult {
  /** The file of the chunk that this one has replaced. */
  readonly replaced?: SpoolFile;
  /** The merged file, if all of it has now been sent again. */
  readonly resentFile?: StoredFile;
}

/** Checks one chunk, writes it to the spool, and records it. */
export class ChunkWriter {
  #md5: string | undefined;
  /** The upload as it was when the request began. */
  #atStart: UploadRecord | undefined;
  #followsPause = false;
  /** If the upload goes meanwhile, it was cancelled, and this chunk must not bring it back. */
  #needsUpload = false;
  #bytesHeld = 0;

  constructor(
    private readonly repository: UploadRepository,
    private readonly files: Files,
    private readonly key: UploadKey,
    private readonly plan: UploadPlan,
    private readonly chunk: Chunk,
  ) {}

  async receive(withLock: WithLock): Promise<PutChunkResult> {
    const { repository, key, plan, chunk } = this;
    checkPlan(this.files, plan);
    repository.spool.checkFits(plan.size);
    checkSize(chunk.size);
    const found = (this.#atStart = await repository.current(key));
    this.#followsPause = found !== undefined && repository.followsPause(found);
    if (!found && chunk.needsUpload) throw unknownUpload();
    this.#needsUpload = found !== undefined && !found.merged;
    const upload = continueUpload(found, plan) ?? repository.newRecord(plan);
    checkIndex(chunk.index, upload.plan);

    const old = await read<ChunkRecord>(repository.state, chunkAt(upload.id, chunk.index));
    const others = upload.received.bytes - (old && isReceived(upload, chunk.index, old) ? old.size : 0);
    // A repeat of a merged file takes no room, and an upload with a size has had its room since it began.
    const hasRoom =
      upload.id === found?.id && (currentFileOf(found) !== undefined || found.plan.size !== undefined);
    const checkSpool = hasRoom ? undefined : await repository.reservations.spaceCheckFor(key, plan.owner);
    const checkRoom = (size: number): void => {
      this.#checkTotal(upload.plan, others + size);
      checkSpool?.(upload.plan.size ?? others + size);
    };
    checkRoom(chunk.size ?? 0);

    return repository.spool.stage(key, this.#checked(checkRoom), chunk.size, async (spoolFile) => {
      const recording = withLock(() => repository.betweenMerges(key, (tx) => this.#record(tx, spoolFile)));
      const recorded = await repository.explainNoSpace(key, plan.owner, () => this.#bytesHeld, recording);
      if (recorded === 'conflict') throw mayBeMixed();
      const { replaced, resentFile, ...result } = recorded;
      // If this fails, a sweep removes the file.
      if (replaced) await atMost(CLEANUP_WAIT_MS, repository.spool.discard(replaced.name)).catch(() => {});
      // Another file may have taken its path since.
      if (resentFile?.path && resentFile.path === plan.path)
        await repository.services.catalogue.add(plan.owner, resentFile);
      return chunk.sender ? { ...result, md5: this.#md5 } : result;
    });
  }

  async *#checked(checkRoom: (size: number) => void): AsyncIterable<Buffer> {
    const { bytes, size: claimedSize, md5: claimedMd5, sha256: claimedSha256, neverRepeats } = this.chunk;
    const hash = neverRepeats && claimedMd5 === undefined ? undefined : createHash('md5');
    const sha256 = claimedSha256 === undefined ? undefined : createHash('sha256');
    let size = 0;
    for await (const part of bytes) {
      size += part.length;
      if (size > (claimedSize ?? Infinity))
        throw hashMismatch(`the chunk has more than the ${claimedSize} bytes claimed`);
      checkRoom(size);
      hash?.update(part);
      sha256?.update(part);
      yield part;
    }
    this.#md5 = hash?.digest('hex');
    if (size < (claimedSize ?? 0))
      throw hashMismatch(`the chunk has ${size} bytes, and not the ${claimedSize} claimed`);
    if (claimedMd5 !== undefined && claimedMd5.toLowerCase() !== this.#md5)
      throw hashMismatch(`the chunk's MD5 is ${this.#md5}, and not the one claimed`);
    if (sha256?.digest('hex') !== claimedSha256)
      throw hashMismatch("the chunk's SHA-256 is not the one claimed");
  }

  async #record(tx: Transaction, piece: SpoolFile): Promise<Recorded | 'conflict'> {
    const { repository, key, plan } = this;
    const { index } = this.chunk;
    const found = await repository.load(tx, key);
    if (!found && this.#needsUpload) throw unknownUpload();
    const known = continueUpload(found, plan) ?? repository.newRecord(plan);
    const { id, pass, edition } = known;
    const old = await tx.get<ChunkRecord>(chunkAt(id, index));
    const before = await this.#withAttempts(tx, known, old);
    if (!before) return 'conflict';
    const sequence = before.attempts?.sequence;

    if (old?.md5 && old.md5 === this.#md5 && isInMergedFile(before, index, old)) {
      tx.set(chunkAt(id, index), { ...old, pass, sequence });
      const upload = await repository.save(tx, key, afterRepeat(before, index, old, tx.now));
      const stored = before.received.chunks + (isReceived(before, index, old) ? 0 : 1);
      const file = currentFileOf(upload);
      return file
        ? { stored, file, resentFile: stored === upload.merged!.chunkCount ? file : undefined }
        : { stored };
    }

    const chunk: ChunkRecord = { size: piece.size, md5: this.#md5, pass, edition, piece, sequence };
    const { upload, amends } = afterChange(before, index, [old, chunk], tx.now);
    // Chunks that arrive at once are each checked without the others, so the total is checked again here.
    this.#checkTotal(upload.plan, upload.received.bytes);
    await repository.spool.attach(tx, piece);
    const replaced = old?.piece;
    if (replaced) repository.spool.detach(tx, replaced);
    this.#bytesHeld = bytesToReserve(upload) ?? 0;
    tx.set(chunkAt(id, index), chunk);
    await repository.save(tx, key, upload);
    return { stored: amends ? upload.merged!.chunkCount : upload.received.chunks, replaced };
  }

  /** Adds what this chunk shows to an upload with a weak key. Gives undefined if the chunk must be refused. */
  async #withAttempts(
    tx: Transaction,
    upload: UploadRecord,
    old: ChunkRecord | undefined,
  ): Promise<UploadRecord | undefined> {
    const { index, sender } = this.chunk;
    if (!sender) return upload;
    const startedAfter = this.#atStart?.id === upload.id ? attemptsOf(this.#atStart).sequence : 0;
    const arrival: Arrival = { index, sender, startedAfter, followsPause: this.#followsPause };
    if (overlapsConflict(attemptsOf(upload), arrival)) return undefined;

    const isCurrent = old && isReceived(upload, index, old) && !isStale(upload, old);
    const attempts = afterChunk(upload, arrival, this.#md5, isCurrent ? old : undefined);
    const updated = { ...(this.#followsPause ? withoutDoubts(upload) : upload), attempts };
    if (!overlapsConflict(attempts, arrival)) return updated;
    await this.repository.save(tx, this.key, updated);
    return undefined;
  }

  #checkTotal(plan: UploadPlan, total: number): void {
    if (total > this.repository.services.rules.maxFileBytes) this.files.check(plan, total);
    if (total > (plan.size ?? Infinity))
      throw hashMismatch(`the chunks have more than the file's ${plan.size} bytes`);
  }
}
