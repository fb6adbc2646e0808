import { createHash } from 'node:crypto';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { read } from '../state/state.js';
import type { Transaction } from '../state/transaction.js';
import { doubtNeighbours, followsPause, forgetAttempt } from './attempts.js';
import type { Ledger } from './ledger.js';
import { unknownUpload } from './merge.js';
import { afterChange, afterRepeat, fileOf, isInFile, isReceived, isShelved } from './passes.js';
import { checkIndex, checkPlan, checkSize, continued, untrue } from './plan.js';
import { chunkAt, type ChunkRecord, type UploadRecord } from './records.js';
import { bytesHeldBy } from './reservations.js';
import type { Piece } from './shelf.js';
import type { WithLock } from './upload-lock.js';
import type { Chunk, ChunkReceipt, UploadKey, UploadPlan } from './upload.js';

interface Recorded extends ChunkReceipt {
  readonly replaced?: readonly Piece[];
  /** The merged file, if all of it has now been sent again. */
  readonly again?: StoredFile;
}

/** One chunk's way in: check, write, record. */
export class ChunkArrival {
  #md5: string | undefined;
  /** By the state's clock. */
  #startedAt = 0;
  /** If the upload goes meanwhile, it was cancelled, and this chunk must not bring it back. */
  #needsUpload = false;
  #bytesHeld = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly files: Files,
    private readonly key: UploadKey,
    private readonly plan: UploadPlan,
    private readonly chunk: Chunk,
  ) {}

  async receive(withLock: WithLock): Promise<ChunkReceipt> {
    const { ledger, key, plan, chunk } = this;
    checkPlan(this.files, plan);
    ledger.pieces.checkFits(plan.size);
    checkSize(chunk.size);
    this.#startedAt = ledger.state.now() - (performance.now() - (chunk.receivedAt ?? performance.now()));
    const found = await ledger.current(key);
    if (!found && chunk.needsUpload) throw unknownUpload();
    this.#needsUpload = found !== undefined && !found.merged;
    const upload = continued(found, plan) ?? ledger.fresh(plan);
    checkIndex(chunk.index, upload.plan);

    const old = await read<ChunkRecord>(ledger.state, chunkAt(upload.id, chunk.index));
    const others = upload.received.bytes - (old && isReceived(upload, chunk.index, old) ? old.size : 0);
    // A repeat of a merged file takes no room, and an upload with a size has had its room since it began.
    const hasRoom = upload.id === found?.id && (fileOf(found) !== undefined || found.plan.size !== undefined);
    const checkSpool = hasRoom ? undefined : await ledger.reservations.roomFor(key, plan.owner);
    const checkRoom = (size: number): void => {
      this.#checkTotal(upload.plan, others + size);
      checkSpool?.(upload.plan.size ?? others + size);
    };
    checkRoom(chunk.size ?? 0);

    return ledger.pieces.stage(this.#checked(checkRoom), chunk.size, async (piece) => {
      const recording = withLock(() => ledger.betweenMerges(key, (tx) => this.#record(tx, piece)));
      const recorded = await ledger.explainingRoom(key, plan.owner, () => this.#bytesHeld, recording);
      const { replaced = [], again, ...receipt } = recorded;
      await ledger.pieces.discardAll(replaced);
      // Another file may have taken its path since.
      if (again?.path && again.path === plan.path) await ledger.services.catalogue.add(plan.owner, again);
      return receipt;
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
        throw untrue(`the chunk has more than the ${claimedSize} bytes claimed`);
      checkRoom(size);
      hash?.update(part);
      sha256?.update(part);
      yield part;
    }
    this.#md5 = hash?.digest('hex');
    if (size < (claimedSize ?? 0))
      throw untrue(`the chunk has ${size} bytes, and not the ${claimedSize} claimed`);
    if (claimedMd5 !== undefined && claimedMd5.toLowerCase() !== this.#md5)
      throw untrue(`the chunk's MD5 is ${this.#md5}, and not the one claimed`);
    if (sha256?.digest('hex') !== claimedSha256) throw untrue("the chunk's SHA-256 is not the one claimed");
  }

  async #record(tx: Transaction, piece: Piece): Promise<Recorded> {
    const { ledger, key, plan } = this;
    const { index } = this.chunk;
    const found = await ledger.load(tx, key);
    if (!found && this.#needsUpload) throw unknownUpload();
    const known = continued(found, plan) ?? ledger.fresh(plan);
    const { id, pass, edition } = known;
    const old = await tx.get<ChunkRecord>(chunkAt(id, index));
    const { upload: before, pieces: replaced } = await this.#withoutOtherAttempt(tx, known, old);
    const at = this.chunk.hasWeakKey ? tx.now : undefined;

    if (old?.md5 && old.md5 === this.#md5 && isInFile(before, index, old)) {
      tx.set(chunkAt(id, index), { ...old, pass, at });
      const upload = await ledger.save(tx, key, afterRepeat(before, index, old, tx.now));
      const stored = before.received.chunks + (isReceived(before, index, old) ? 0 : 1);
      const file = fileOf(upload);
      return file
        ? { stored, file, again: stored === upload.merged!.chunkCount ? file : undefined }
        : { stored };
    }

    const chunk: ChunkRecord = { size: piece.size, md5: this.#md5, pass, edition, piece, at };
    const { upload, amends } = afterChange(before, index, [old, chunk], tx.now);
    // Chunks that came at once each saw room for themselves.
    this.#checkTotal(upload.plan, upload.received.bytes);
    await ledger.pieces.adopt(tx, piece);
    if (old?.piece) {
      ledger.pieces.disown(tx, old.piece);
      replaced.push(old.piece);
    }
    this.#bytesHeld = bytesHeldBy(upload) ?? 0;
    tx.set(chunkAt(id, index), chunk);
    await ledger.save(tx, key, upload);
    return { stored: amends ? upload.merged!.chunkCount : upload.received.chunks, replaced };
  }

  async #withoutOtherAttempt(
    tx: Transaction,
    upload: UploadRecord,
    old: ChunkRecord | undefined,
  ): Promise<{ upload: UploadRecord; pieces: Piece[] }> {
    const { ledger } = this;
    const { index, hasWeakKey } = this.chunk;
    if (!hasWeakKey || upload.shelved.chunks === 0) return { upload, pieces: [] };
    const isAfterPause = followsPause(ledger, upload, this.#startedAt);
    // An edited file may begin with the same bytes, so a first chunk that comes again after a pause counts too.
    if (old && isShelved(upload, old) && (old.md5 !== this.#md5 || (index === 0 && isAfterPause))) {
      const isOld = (other: number): boolean => (isAfterPause ? other !== index : other > index);
      return forgetAttempt(ledger, tx, upload, this.#startedAt, isOld);
    }
    const isDoubtful = isAfterPause && !upload.merged;
    return { upload: isDoubtful ? await doubtNeighbours(tx, upload, index) : upload, pieces: [] };
  }

  #checkTotal(plan: UploadPlan, total: number): void {
    if (total > this.ledger.services.rules.maxFileBytes) this.files.check(plan, total);
    if (total > (plan.size ?? Infinity))
      throw untrue(`the chunks have more than the file's ${plan.size} bytes`);
  }
}
