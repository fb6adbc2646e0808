import { randomBytes } from 'node:crypto';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { atMost, repeat } from '../../util/time.js';
import type { State } from '../state/state.js';
import { OverMax, transact, type Transaction } from '../state/transaction.js';
import type { Piece, Shelf } from './shelf.js';

export const LOOSE = 'loose/';
export const USED = 'spool-bytes';
/** An answer waits this long for its chunks' space to be freed, and then that goes on behind it. */
export const CLEAR_WAIT_MS = 1000;
/** How long the piece of a writer that was killed holds its space. */
const GRACE_MS = 15_000;
const RENEW_MS = 3000;
/** A chunk of unknown size reserves this much ahead, while there is room. */
const STEP_BYTES = 8 * 1024 * 1024;

/** A piece that belongs to no chunk: it is being written, or else waits to be removed. */
export interface LoosePiece extends Piece {
  /** It may be removed from then on. Zero means that nobody can claim it any more. */
  readonly until: number;
}

class SweptAway extends Refusal {}

/**
 * Accounts for the shelf. A piece is in the state before its first byte is written and until its last is removed,
 * either loose or in one chunk's record, and the total changes in the same transaction. So no crash makes it drift.
 */
export class Pieces {
  constructor(
    private readonly state: State,
    readonly shelf: Shelf,
    private readonly maxBytes: number,
  ) {}

  /** A file that could never be whole would otherwise fill the spool for everyone, until it expired. */
  checkFits(fileSize = 0): void {
    if (fileSize > this.maxBytes) throw this.#full();
  }

  /** Writes a piece, which is removed again unless `use` commits a transaction that calls `adopt`. */
  async stage<T>(
    bytes: AsyncIterable<Buffer>,
    size: number | undefined,
    use: (piece: Piece) => Promise<T>,
  ): Promise<T> {
    const name = randomBytes(16).toString('hex');
    const done = new AbortController();
    let piece: Piece = { name, size: 0 };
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
        piece = { name, size: piece.size + part.length };
        if (piece.size > reserved) await reserve(piece.size, piece.size + Math.min(piece.size * 8, step));
        yield part;
      }
    }

    if (!(await this.#resize(name, (reserved = size ?? 0), 'new'))) throw this.#full();
    void repeat(() => this.#renew(name), done.signal);
    let isWritten = false;
    try {
      const where = await this.shelf.write(name, counted(), size);
      piece = { ...piece, ...where };
      // `use` may wait a long time, and a sweep can remove only what it can find.
      if (where.id !== undefined) await this.#change(name, (loose) => ({ ...loose, ...where }));
      isWritten = true;
      return await use(piece);
    } catch (error) {
      // A commit that failed may yet have happened, so once `use` has run only the state can say whose the bytes are.
      if (!isWritten || error instanceof SweptAway) await this.shelf.remove([piece]).catch(() => {});
      throw error;
    } finally {
      done.abort();
      await this.discard(name).catch(() => {});
    }
  }

  /** For a transaction that puts the piece in a chunk's record. */
  async adopt(tx: Transaction, { name, size }: Piece): Promise<void> {
    const unused = (await claimed(tx, name)).size - size;
    tx.delete(LOOSE + name);
    if (unused > 0) tx.add(USED, -unused);
  }

  /** For a transaction that takes the piece out of a chunk's record. A sweep removes it, unless `discard` does. */
  disown(tx: Transaction, piece: Piece): void {
    tx.set<LoosePiece>(LOOSE + piece.name, { ...piece, until: 0 });
  }

  /** For a transaction that takes out of the state a piece that has left the shelf. */
  writeOff(tx: Transaction, { size }: Piece): void {
    if (size > 0) tx.add(USED, -size);
  }

  /** Removes a piece if it is loose, and not spoken for beyond `dueBy`. */
  async discard(name: string, dueBy = Infinity): Promise<void> {
    const piece = await transact(this.state, async (tx) => {
      const loose = await tx.get<LoosePiece>(LOOSE + name);
      if (!loose || loose.until > dueBy) return undefined;
      if (loose.until > 0) this.disown(tx, loose);
      return loose;
    });
    if (!piece) return;
    await this.shelf.remove([piece]);
    await transact(this.state, async (tx) => {
      if (!(await tx.get(LOOSE + name))) return;
      tx.delete(LOOSE + name);
      this.writeOff(tx, piece);
    });
  }

  /** For disowned pieces. It gives up at a failure, which a sweep makes up for. */
  async discardAll(pieces: readonly Piece[]): Promise<void> {
    const discarding = async (): Promise<void> => {
      for (const { name } of pieces) await this.discard(name);
    };
    if (pieces.length > 0) await atMost(CLEAR_WAIT_MS, discarding()).catch(() => {});
  }

  /** Gives false if there is no room. */
  async #resize(name: string, size: number, isNew?: 'new'): Promise<boolean> {
    try {
      await transact(this.state, async (tx) => {
        const more = size - (isNew ? 0 : (await claimed(tx, name)).size);
        tx.set<LoosePiece>(LOOSE + name, { name, size, until: tx.now + GRACE_MS });
        tx.add(USED, more, this.maxBytes);
      });
      return true;
    } catch (error) {
      if (error instanceof OverMax) return false;
      throw error;
    }
  }

  async #renew(name: string): Promise<number> {
    const later = (loose: LoosePiece, now: number): LoosePiece | undefined =>
      loose.until - now < GRACE_MS - RENEW_MS / 2 ? { ...loose, until: now + GRACE_MS } : undefined;
    await this.#change(name, later).catch(() => {});
    return RENEW_MS;
  }

  #change(name: string, change: (loose: LoosePiece, now: number) => LoosePiece | undefined): Promise<void> {
    return transact(this.state, async (tx) => {
      const changed = change(await claimed(tx, name), tx.now);
      if (changed) tx.set(LOOSE + name, changed);
    });
  }

  #full(): Refusal {
    return new ExplainedRefusal(
      'no_space',
      `unfinished uploads may take at most ${this.maxBytes} bytes together (edge.api.spool_size)`,
    );
  }
}

async function claimed(tx: Transaction, name: string): Promise<LoosePiece> {
  const loose = await tx.get<LoosePiece>(LOOSE + name);
  if (loose && loose.until > 0) return loose;
  throw new SweptAway('overloaded', 'this process stalled, and its chunk was swept away');
}
