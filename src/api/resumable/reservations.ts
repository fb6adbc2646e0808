import type { ApiRules } from '../../config/opt-in/api.js';
import { ExplainedRefusal, type Refusal } from '../../http/refusal.js';
import type { SpoolUse } from '../../observe/report.js';
import { digestOf, read, type State } from '../state/state.js';
import type { Transaction } from '../state/transaction.js';
import { currentFileOf } from './resends.js';
import { SPOOL_BYTES } from './spool.js';
import type { UploadRecord } from './records.js';
import type { UploadKey } from './upload.js';

export const RESERVATIONS = 'reservation/';
const RESERVED = 'reserved-bytes';
const UNFINISHED = 'unfinished-uploads';

export const reservationsOf = (owner: string): string => `${RESERVATIONS}${digestOf(owner)}/`;
const shareOf = (owner: string): string => `share/${digestOf(owner)}`;

export interface Reservation {
  readonly key: UploadKey;
  readonly owner: string;
  readonly bytes: number;
}

/** What an upload reserves: its stated size, or else the size of its chunks so far. Undefined once it is finished. */
export function bytesToReserve(upload: UploadRecord): number | undefined {
  return currentFileOf(upload) ? undefined : Math.max(upload.plan.size ?? 0, upload.shelved.bytes);
}

/**
 * Promises each unfinished upload its room in the spool, so that those that have begun can all finish. They are
 * kept apart from the uploads' records because an earlier release, which knows none of this, may share the state.
 */
export class Reservations {
  constructor(
    private readonly state: State,
    private readonly rules: Pick<ApiRules, 'spoolBytes' | 'spoolBytesPerOwner'>,
  ) {}

  get(tx: Transaction, key: UploadKey, owner: string): Promise<Reservation | undefined> {
    return tx.get<Reservation>(reservationsOf(owner) + key);
  }

  /** Sets a reservation, or with no `bytes` ends it. If `isLimited`, growth past a limit fails the transaction. */
  async set(
    tx: Transaction,
    key: UploadKey,
    owner: string,
    bytes?: number,
    isLimited = false,
  ): Promise<void> {
    const old = await this.get(tx, key, owner);
    if (old?.bytes === bytes) return;
    if (bytes === undefined) tx.delete(reservationsOf(owner) + key);
    else tx.set<Reservation>(reservationsOf(owner) + key, { key, owner, bytes });
    const more = (bytes ?? 0) - (old?.bytes ?? 0);
    const isChecked = isLimited && more > 0;
    tx.add(RESERVED, more, isChecked ? this.rules.spoolBytes : undefined);
    tx.add(shareOf(owner), more, isChecked ? this.#shareFor(bytes!) : undefined);
    tx.add(UNFINISHED, Number(bytes !== undefined) - Number(old !== undefined));
  }

  /** Gives a function that throws if the upload could not reserve that many bytes now. It reserves nothing. */
  async spaceCheckFor(key: UploadKey, owner: string): Promise<(bytes: number) => void> {
    const [held, all, own] = await Promise.all([
      read<Reservation>(this.state, reservationsOf(owner) + key).then((found) => found?.bytes ?? 0),
      this.#count(RESERVED),
      this.#count(shareOf(owner)),
    ]);
    return (bytes) => {
      if (bytes <= held) return;
      if (all - held + bytes > this.rules.spoolBytes) throw this.full();
      if (own - held + bytes > this.#shareFor(bytes))
        throw new ExplainedRefusal(
          'no_space',
          `one owner's unfinished uploads may take at most ${this.#shareFor(0)} bytes together ` +
            '(edge.api.spool_size_per_owner); finish or cancel some',
        );
    };
  }

  full(): Refusal {
    return new ExplainedRefusal(
      'no_space',
      `unfinished uploads have reserved too much of the spool's ${this.rules.spoolBytes} bytes ` +
        '(edge.api.spool_size); try again later',
    );
  }

  async usage(): Promise<SpoolUse> {
    const [bytes, reservedBytes, uploads] = await Promise.all([
      this.#count(SPOOL_BYTES),
      this.#count(RESERVED),
      this.#count(UNFINISHED),
    ]);
    return { bytes, reservedBytes, uploads, maxBytes: this.rules.spoolBytes, at: Date.now() };
  }

  /** By default half the spool, or the size of an owner's only upload, so that any file that fits can be sent. */
  #shareFor(uploadBytes: number): number {
    return this.rules.spoolBytesPerOwner ?? Math.max(Math.floor(this.rules.spoolBytes / 2), uploadBytes);
  }

  async #count(key: string): Promise<number> {
    return (await read<number>(this.state, key)) ?? 0;
  }
}
