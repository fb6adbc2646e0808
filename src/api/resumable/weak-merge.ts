import { setTimeout as sleep } from 'node:timers/promises';
import { ExplainedRefusal } from '../../http/refusal.js';
import { read } from '../state/state.js';
import { transact } from '../state/transaction.js';
import type { StoredFile } from '../stored-file.js';
import { afterConflict, attemptsOf, isStale, PAUSE_MS } from './attempts.js';
import { mayBeMixed, unknownUpload } from './errors.js';
import { chunkAt, uploadAt, type Attempts, type ChunkRecord, type UploadRecord } from './records.js';
import type { UploadRepository } from './repository.js';
import { currentFileOf, isReceived } from './resends.js';
import type { RecordedChunk, UploadKey } from './upload.js';

const POLL_MS = 50;
/** For other requests of the upload. One that has stalled ends sooner, with the default `edge.send_timeout`. */
const MAX_WAIT_MS = 65_000;

/**
 * Handles a chunk that completes an upload with a weak key (see attempts.ts). The set may hold chunks of another
 * file, and the client takes 200 for all of its chunks as success. So this request waits until the evidence is in,
 * and then merges, refuses, or leaves the decision to a request that comes later.
 */
export class WeakMerge {
  readonly #deadline = performance.now() + MAX_WAIT_MS;
  #isWaiting = false;

  constructor(
    private readonly repository: UploadRepository,
    private readonly key: UploadKey,
    private readonly chunk: RecordedChunk,
  ) {}

  async run(merge: () => Promise<StoredFile | undefined>): Promise<StoredFile | undefined> {
    try {
      const file = (await this.#shouldMerge()) ? await merge() : undefined;
      if (file) await this.#confirm(file);
      return file;
    } finally {
      // If this fails, the entry expires.
      if (this.#isWaiting) await this.#stopWaiting().catch(() => {});
    }
  }

  async #shouldMerge(): Promise<boolean> {
    const { state, spool } = this.repository;
    let quiet = { since: 0, sequence: -1 };
    for (; performance.now() < this.#deadline; await sleep(POLL_MS)) {
      // Read before the upload, so that a chunk that is recorded meanwhile shows in one or the other.
      const isArriving = (await spool.arriving(this.key)).length > 0;
      const upload = await this.#upload();
      if (currentFileOf(upload) || upload.plan.chunkCount === 1) return true;
      const own = await this.#chunkOf(upload, this.chunk.index);
      if (!own || own.md5 !== this.chunk.md5 || isStale(upload, own)) throw mayBeMixed();

      const { sequence, staleThrough, pausedAfter, waiter } = attemptsOf(upload);
      const hasWaiter = waiter !== undefined && waiter.until > state.now();
      // A client that sends one chunk at a time must get this answer before it sends the later chunks.
      if (hasWaiter && waiter.index > this.chunk.index) return false;
      const stale = await this.#staleIndex(upload);
      if (stale !== undefined && stale > this.chunk.index) return false;

      if (isArriving || sequence !== quiet.sequence) quiet = { since: performance.now(), sequence };
      const isInDoubt = staleThrough !== undefined || pausedAfter !== undefined;
      if (!isArriving && (!isInDoubt || performance.now() - quiet.since >= PAUSE_MS)) {
        if (stale === undefined) return true;
        await this.#update(afterConflict);
        throw mayBeMixed();
      }
      if (!hasWaiter || waiter.index < this.chunk.index) await this.#startWaiting();
    }
    throw new ExplainedRefusal(
      'conflict',
      'other requests are still sending chunks under this name and size; try again later',
    );
  }

  /** Chunks that began to arrive during the merge may yet show that it joined two files. */
  async #confirm(file: StoredFile): Promise<void> {
    if (file.md5 === this.chunk.md5) return;
    const { spool } = this.repository;
    const late = await spool.arriving(this.key);
    const isAnyArriving = async (): Promise<boolean> =>
      (await spool.arriving(this.key)).some((name) => late.includes(name));
    const deadline = performance.now() + MAX_WAIT_MS;
    while (late.length > 0 && performance.now() < deadline && (await isAnyArriving())) await sleep(POLL_MS);

    const upload = await this.#upload();
    const own = await this.#chunkOf(upload, this.chunk.index);
    if (currentFileOf(upload)?.id !== file.id || own?.md5 !== this.chunk.md5) throw mayBeMixed();
  }

  /** The index of a stale chunk, and of one after this request's if there is any. */
  async #staleIndex(upload: UploadRecord): Promise<number | undefined> {
    if (upload.attempts?.staleThrough === undefined) return undefined;
    const isStaleAt = (index: number, chunk?: ChunkRecord): boolean =>
      chunk !== undefined && isReceived(upload, index, chunk) && isStale(upload, chunk);
    // The usual case while a client sends a whole file again. Listing the chunks for each would be quadratic.
    const next = this.chunk.index + 1;
    if (isStaleAt(next, await this.#chunkOf(upload, next))) return next;
    return [...(await this.repository.chunks(upload))].findLast((entry) => isStaleAt(...entry))?.[0];
  }

  #startWaiting(): Promise<void> {
    this.#isWaiting = true;
    const waiter = { index: this.chunk.index, until: this.repository.state.now() + MAX_WAIT_MS };
    return this.#update((attempts) => ({ ...attempts, waiter }));
  }

  #stopWaiting(): Promise<void> {
    return this.#update((attempts) =>
      attempts.waiter?.index === this.chunk.index ? { ...attempts, waiter: undefined } : attempts,
    );
  }

  #update(change: (attempts: Attempts) => Attempts): Promise<void> {
    return transact(this.repository.state, async (tx) => {
      const upload = await tx.get<UploadRecord>(uploadAt(this.key));
      if (upload) tx.set(uploadAt(this.key), { ...upload, attempts: change(attemptsOf(upload)) });
    });
  }

  async #upload(): Promise<UploadRecord> {
    const upload = await read<UploadRecord>(this.repository.state, uploadAt(this.key));
    if (!upload) throw unknownUpload();
    return upload;
  }

  #chunkOf({ id }: UploadRecord, index: number): Promise<ChunkRecord | undefined> {
    return read<ChunkRecord>(this.repository.state, chunkAt(id, index));
  }
}
