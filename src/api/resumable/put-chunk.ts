import { createHash } from 'node:crypto';
import type { Files, StoredFile } from '../services.js';
import { read } from '../state/state.js';
import type { Transaction } from '../state/transaction.js';
import type { Ledger } from './ledger.js';
import { afterChange, afterRepeat, fileOf, isInFile, isReceived } from './passes.js';
import { checkIndex, checkPlan, checkSize, continued, untrue } from './plan.js';
import { chunkAt, type ChunkRecord } from './records.js';
import type { Piece } from './shelf.js';
import type { InTurn } from './turns.js';
import type { Chunk, ChunkReceipt, UploadKey, UploadPlan } from './upload.js';

interface Recorded extends ChunkReceipt {
  readonly replaced?: Piece;
  /** The merged file, if all of it has now been sent again. */
  readonly again?: StoredFile;
}

/** One chunk's way in: check, write, record. */
export class ChunkArrival {
  #md5: string | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly files: Files,
    private readonly key: UploadKey,
    private readonly plan: UploadPlan,
    private readonly chunk: Chunk,
  ) {}

  async receive(inTurn: InTurn): Promise<ChunkReceipt> {
    const { ledger, key, plan, chunk } = this;
    checkPlan(this.files, plan);
    ledger.pieces.checkFits(plan.size);
    checkSize(chunk.size);
    const upload = continued(await ledger.current(key), plan) ?? ledger.fresh(plan);
    checkIndex(chunk.index, upload.plan);

    const old = await read<ChunkRecord>(ledger.state, chunkAt(upload.id, chunk.index));
    const others = upload.received.bytes - (old && isReceived(upload, chunk.index, old) ? old.size : 0);
    const checkRoom = (size: number): void => this.#checkTotal(upload.plan, others + size);
    checkRoom(chunk.size ?? 0);

    return ledger.pieces.stage(this.#checked(checkRoom), chunk.size, async (piece) => {
      const { replaced, again, ...receipt } = await inTurn(() =>
        ledger.betweenMerges(key, (tx) => this.#record(tx, piece)),
      );
      // A sweep makes up for a failure.
      if (replaced) await ledger.pieces.discard(replaced.name).catch(() => {});
      // Another file may have taken its path since.
      if (again?.path && again.path === plan.path) await ledger.services.catalogue.add(plan.owner, again);
      return receipt;
    });
  }

  async *#checked(checkRoom: (size: number) => void): AsyncIterable<Buffer> {
    const { bytes, size: claimedSize, md5: claimedMd5, neverRepeats } = this.chunk;
    const hash = neverRepeats && claimedMd5 === undefined ? undefined : createHash('md5');
    let size = 0;
    for await (const part of bytes) {
      size += part.length;
      if (size > (claimedSize ?? Infinity))
        throw untrue(`the chunk has more than the ${claimedSize} bytes claimed`);
      checkRoom(size);
      hash?.update(part);
      yield part;
    }
    this.#md5 = hash?.digest('hex');
    if (size < (claimedSize ?? 0))
      throw untrue(`the chunk has ${size} bytes, and not the ${claimedSize} claimed`);
    if (claimedMd5 !== undefined && claimedMd5.toLowerCase() !== this.#md5)
      throw untrue(`the chunk's MD5 is ${this.#md5}, and not the one claimed`);
  }

  async #record(tx: Transaction, piece: Piece): Promise<Recorded> {
    const { ledger, key, plan } = this;
    const { index } = this.chunk;
    const before = continued(await ledger.load(tx, key), plan) ?? ledger.fresh(plan);

    const { id, pass, edition } = before;
    const old = await tx.get<ChunkRecord>(chunkAt(id, index));
    if (old?.md5 && old.md5 === this.#md5 && isInFile(before, index, old)) {
      tx.set(chunkAt(id, index), { ...old, pass });
      const upload = await ledger.save(tx, key, afterRepeat(before, index, old, tx.now));
      const stored = before.received.chunks + (isReceived(before, index, old) ? 0 : 1);
      const file = fileOf(upload);
      return file
        ? { stored, file, again: stored === upload.merged!.chunkCount ? file : undefined }
        : { stored };
    }

    const chunk: ChunkRecord = { size: piece.size, md5: this.#md5, pass, edition, piece };
    const { upload, amends } = afterChange(before, index, [old, chunk], tx.now);
    // Chunks that came at once each saw room for themselves.
    this.#checkTotal(upload.plan, upload.received.bytes);
    await ledger.pieces.adopt(tx, piece);
    if (old?.piece) ledger.pieces.disown(tx, old.piece);
    tx.set(chunkAt(id, index), chunk);
    await ledger.save(tx, key, upload);
    return { stored: amends ? upload.merged!.chunkCount : upload.received.chunks, replaced: old?.piece };
  }

  #checkTotal(plan: UploadPlan, total: number): void {
    if (total > this.ledger.services.rules.maxFileBytes) this.files.check(plan, total);
    if (total > (plan.size ?? Infinity))
      throw untrue(`the chunks have more than the file's ${plan.size} bytes`);
  }
}
