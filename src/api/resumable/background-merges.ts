import { ExplainedRefusal, Refusal, type RefusalReason } from '../../http/refusal.js';
import type { Logger } from '../../observe/log.js';
import { messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';
import type { StoredFile } from '../stored-file.js';
import { acquire, isLeased, type Lease } from '../state/lease.js';
import { transact } from '../state/transaction.js';
import type { UploadRepository } from './repository.js';
import type { UploadKey } from './upload.js';

export const FAILURES = 'merge-failure/';
/** A merge that ends within this time answers the request that started it, with no polling. */
const PROMPT_MS = 250;
const FAILURE_KEPT_MS = 3600_000;
const MAX_AT_ONCE = 64;

/** Why a merge failed after its caller had been answered. */
export interface MergeFailure {
  readonly reason: RefusalReason;
  /** Absent if clients must not see it. */
  readonly message?: string;
  /** The upload's expiry after the failure. If it has changed, a chunk has come since, so the merge is tried again. */
  readonly expiresAt?: number;
  readonly until: number;
}

const leaseOf = (key: UploadKey): string => `background/${key}`;

/** Merges that outlast their requests. Any worker can answer a poll, and takes over if the merging one has died. */
export class BackgroundMerges {
  readonly #running = new Set<Promise<unknown>>();

  constructor(
    private readonly repository: UploadRepository,
    private readonly log: Logger,
  ) {}

  /** Gives undefined while the merge goes on. A failure is thrown once, and the next call tries again. */
  async poll(key: UploadKey, merge: () => Promise<StoredFile>): Promise<StoredFile | undefined> {
    const lease = await this.#tryLease(key);
    if (!lease) return undefined;
    let isAnswered = false;
    const merging = this.#throwFailure(key)
      .then(merge)
      .catch(async (error: unknown) => {
        // If this fails too, the next poll merges again and meets the cause itself.
        if (isAnswered) await this.#keepFailure(key, error).catch(() => {});
        throw error;
      })
      .finally(() => lease.release());
    const ended = merging.catch(() => {}).finally(() => this.#running.delete(ended));
    this.#running.add(ended);
    const file = await atMost(PROMPT_MS, merging);
    isAnswered = true;
    return file;
  }

  async idle(): Promise<void> {
    await Promise.all(this.#running);
  }

  async #tryLease(key: UploadKey): Promise<Lease | undefined> {
    const { state } = this.repository;
    if (await transact(state, (tx) => isLeased(tx, leaseOf(key)))) return undefined;
    if (this.#running.size >= MAX_AT_ONCE)
      throw new ExplainedRefusal('overloaded', 'too many merges are under way', { 'Retry-After': '5' });
    return acquire(state, leaseOf(key), { waitMs: PROMPT_MS }).catch((error: unknown) => {
      if (error instanceof Refusal && error.reason === 'conflict') return undefined;
      throw error;
    });
  }

  async #keepFailure(key: UploadKey, error: unknown): Promise<void> {
    this.log.warn(`a merge failed after its request was answered: ${messageOf(error)}`);
    await transact(this.repository.state, async (tx) =>
      tx.set<MergeFailure>(FAILURES + key, {
        reason: error instanceof Refusal ? error.reason : 'internal',
        message: error instanceof ExplainedRefusal ? error.message : undefined,
        expiresAt: (await this.repository.load(tx, key))?.expiresAt,
        until: tx.now + FAILURE_KEPT_MS,
      }),
    );
  }

  async #throwFailure(key: UploadKey): Promise<void> {
    const failure = await transact(this.repository.state, async (tx) => {
      const kept = await tx.get<MergeFailure>(FAILURES + key);
      if (!kept) return undefined;
      tx.delete(FAILURES + key);
      return kept.expiresAt === (await this.repository.load(tx, key))?.expiresAt ? kept : undefined;
    });
    if (failure?.message) throw new ExplainedRefusal(failure.reason, failure.message);
    if (failure) throw new Refusal(failure.reason, 'a merge failed earlier, as the log said then');
  }
}
