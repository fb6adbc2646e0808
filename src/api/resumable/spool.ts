import { randomBytes } from 'node:crypto';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { repeat } from '../../util/time.js';
import { pagesOf, type State } from '../state/state.js';
import { OverMax, transact, type Transaction } from '../state/transaction.js';
import type { SpoolFile, ChunkStore } from './chunk-store.js';
import type { UploadKey } from './upload.js';

export const TEMPORARY_FILES = 'loose/';
export const SPOOL_BYTES = 'spool-bytes';
/** How long a temporary file holds its space after its writer was killed. */
const GRACE_MS = 15_000;
const RENEW_MS = 3000;
/** A chunk of unknown size reserves this much ahead, while there is room. */
const STEP_BYTES = 8 * 1024 * 1024;

/** A file that belongs to no chunk: it is being written, or else waits to be removed. */
export interface TemporaryFile extends SpoolFile {
  /** The file may be removed from this time on. Zero means that no chunk may take it any more. */
  readonly until: number;
}

class TemporaryFileExpired extends Refusal {}

/**
 * Keeps the chunk store within its size limit. The state lists each file from before its first byte is written
 * until it has been removed, as a temporary file or in one chunk's record. The total changes in the same
 * transactions, so a crash cannot make it wrong.
 */
export class Spool {
  constructor(
    private readonly state: State,
    readonly store: ChunkStore,
    private readonly maxBytes: number,
  ) {}

  /** A file that could never be whole would otherwise fill the spool for everyone, until it expired. */
  checkFits(fileSize = 0): void {
    if (fileSize > this.maxBytes) throw this.#full();
  }

  /** Writes a file, which is removed again unless `use` commits a transaction that calls `attach`. */
  async stage<T>(
    key: UploadKey,
    bytes: AsyncIterable<Buffer>,
    size: number | undefined,
    use: (file: SpoolFile) => Promise<T>,
  ): Promise<T> {
    const name = `${key}-${randomBytes(16).toString('hex')}`;
    const done = new AbortController();
    let file: SpoolFile = { name, size: 0 };
    let reserved = 0;
    // In a small spool, a long step would take the room that other uploads were promised.
    const step = Math.min(STEP_BYTES, Math.floor(this.maxBytes / 256));
    const reserve = async (needed: number, wanted: number): Promise<void> => {
      if (await this.#resize(name, wanted)) reserved = wanted;
      else if (wanted > needed) await reserve(needed, needed);
      else throw this.#full();
    };
    async function* counted(): AsyncIterable<Buffer> {
      for await (const part of bytes) {
        file = { name, size: file.size + part.length };
        if (file.size > reserved) await reserve(file.size, file.size + Math.min(file.size * 8, step));
        yield part;
      }
    }

    if (!(await this.#resize(name, (reserved = size ?? 0), 'new'))) throw this.#full();
    void repeat(() => this.#renew(name), done.signal);
    let isWritten = false;
    try {
      const where = await this.store.write(name, counted(), size);
      file = { ...file, ...where };
      // `use` may wait a long time, and a sweep can remove only what it can find.
      if (where.id !== undefined) await this.#change(name, (temporary) => ({ ...temporary, ...where }));
      isWritten = true;
      return await use(file);
    } catch (error) {
      // A commit that reported failure may still have happened. So once `use` has run, only `discard` can tell
      // whether the file is still temporary.
      if (!isWritten || error instanceof TemporaryFileExpired)
        await this.store.remove([file]).catch(() => {});
      throw error;
    } finally {
      done.abort();
      await this.discard(name).catch(() => {});
    }
  }

  /** Names the upload's chunks that any worker is receiving and has not recorded yet. */
  async arriving(key: UploadKey): Promise<string[]> {
    const names = [];
    for await (const page of pagesOf<TemporaryFile>(this.state, `${TEMPORARY_FILES}${key}-`))
      for (const [name, { until }] of page) if (until > this.state.now()) names.push(name);
    return names;
  }

  /** For a transaction that puts the file in a chunk's record. */
  async attach(tx: Transaction, { name, size }: SpoolFile): Promise<void> {
    const unused = (await unexpired(tx, name)).size - size;
    tx.delete(TEMPORARY_FILES + name);
    if (unused > 0) tx.add(SPOOL_BYTES, -unused);
  }

  /** For a transaction that takes the file out of a chunk's record. A sweep removes it, unless `discard` does. */
  detach(tx: Transaction, file: SpoolFile): void {
    tx.set<TemporaryFile>(TEMPORARY_FILES + file.name, { ...file, until: 0 });
  }

  /** For a transaction that deletes the record of a file that has been removed. */
  subtract(tx: Transaction, { size }: SpoolFile): void {
    if (size > 0) tx.add(SPOOL_BYTES, -size);
  }

  /** Removes a file if it is temporary and expires no later than `dueBy`. */
  async discard(name: string, dueBy = Infinity): Promise<void> {
    const file = await transact(this.state, async (tx) => {
      const temporary = await tx.get<TemporaryFile>(TEMPORARY_FILES + name);
      if (!temporary || temporary.until > dueBy) return undefined;
      if (temporary.until > 0) this.detach(tx, temporary);
      return temporary;
    });
    if (!file) return;
    await this.store.remove([file]);
    await transact(this.state, async (tx) => {
      if (!(await tx.get(TEMPORARY_FILES + name))) return;
      tx.delete(TEMPORARY_FILES + name);
      this.subtract(tx, file);
    });
  }

  /** Gives false if there is no room. */
  async #resize(name: string, size: number, isNew?: 'new'): Promise<boolean> {
    try {
      await transact(this.state, async (tx) => {
        const more = size - (isNew ? 0 : (await unexpired(tx, name)).size);
        tx.set<TemporaryFile>(TEMPORARY_FILES + name, { name, size, until: tx.now + GRACE_MS });
        tx.add(SPOOL_BYTES, more, this.maxBytes);
      });
      return true;
    } catch (error) {
      if (error instanceof OverMax) return false;
      throw error;
    }
  }

  async #renew(name: string): Promise<number> {
    const later = (temporary: TemporaryFile, now: number): TemporaryFile | undefined =>
      temporary.until - now < GRACE_MS - RENEW_MS / 2 ? { ...temporary, until: now + GRACE_MS } : undefined;
    await this.#change(name, later).catch(() => {});
    return RENEW_MS;
  }

  #change(
    name: string,
    change: (temporary: TemporaryFile, now: number) => TemporaryFile | undefined,
  ): Promise<void> {
    return transact(this.state, async (tx) => {
      const changed = change(await unexpired(tx, name), tx.now);
      if (changed) tx.set(TEMPORARY_FILES + name, changed);
    });
  }

  #full(): Refusal {
    return new ExplainedRefusal(
      'no_space',
      `unfinished uploads may take at most ${this.maxBytes} bytes together (edge.api.spool_size)`,
    );
  }
}

async function unexpired(tx: Transaction, name: string): Promise<TemporaryFile> {
  const temporary = await tx.get<TemporaryFile>(TEMPORARY_FILES + name);
  if (temporary && temporary.until > 0) return temporary;
  throw new TemporaryFileExpired('overloaded', 'this process stalled, and its chunk was removed');
}
