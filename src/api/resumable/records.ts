// What the state holds of an upload. Any change but a new key or a new optional field needs a new FORMAT_VERSION,
// so some fields keep older names: `shelved` means in the spool, and `piece` is a chunk's file.
import type { StoredFile } from '../stored-file.js';
import type { SpoolFile } from './chunk-store.js';
import type { Sender, UploadKey, UploadPlan } from './upload.js';

export interface ChunkTotals {
  readonly chunks: number;
  readonly bytes: number;
}

export const NO_CHUNKS: ChunkTotals = { chunks: 0, bytes: 0 };

export interface UploadRecord {
  /** Random. Chunks are kept under it, so a key can start afresh while its old chunks are being removed. */
  readonly id: string;
  readonly plan: UploadPlan;
  readonly expiresAt: number;
  /** A pass is the client sending each chunk once. See resends.ts. */
  readonly pass: number;
  /** How many times it has been merged. */
  readonly edition: number;
  /** The chunks of this pass. */
  readonly received: ChunkTotals;
  /** Those of them that are in the spool. The others are in the merged file. */
  readonly shelved: ChunkTotals;
  /** Chunks of this pass that may only be late duplicates from the one before. */
  readonly doubtful: readonly number[];
  /** A chunk has replaced one that was doubtful when the last pass ended. */
  readonly amended?: true;
  /** A merge has given the backend all of its bytes, so its file may exist though it is not recorded here. */
  readonly storing?: true;
  readonly merged?: Merged;
  /** When its first request came. Absent if an earlier release began it. */
  readonly createdAt?: number;
  /** Only for an upload with a weak key. */
  readonly attempts?: Attempts;
}

/** The evidence on which chunks are of the same file. The numbers are chunks' sequence numbers. See attempts.ts. */
export interface Attempts {
  /** The last number given out. */
  readonly sequence: number;
  /** Who sent the last chunk. */
  readonly sender?: Sender;
  /** Chunks up to and including this one are stale. */
  readonly staleThrough?: number;
  /** The last chunk before the latest pause or change of address. A new attempt may have begun there. */
  readonly pausedAfter?: number;
  /** The last chunk before the current run of chunks that came a second time. A new attempt may have begun there. */
  readonly repeatedAfter?: number;
  /** The number that was given out when two files were last found to be arriving at once. */
  readonly lastConflict?: number;
  /** The request that has completed the set and is waiting to merge it, by the index of its chunk. */
  readonly waiter?: { readonly index: number; readonly until: number };
}

interface Merged {
  readonly file: StoredFile;
  readonly chunkCount: number;
  /** The doubtful chunks of the last pass, and when it ended. */
  readonly doubtful: readonly number[];
  readonly at: number;
}

export interface ChunkRecord {
  readonly size: number;
  /** Absent for a chunk that was sent with `neverRepeats`. */
  readonly md5?: string;
  /** The last pass that brought it. */
  readonly pass: number;
  /** The upload's edition when its bytes came. Those of earlier editions are in the merged file. */
  readonly edition: number;
  readonly piece?: SpoolFile;
  /** Its place in the order of arrival, for an upload with a weak key. */
  readonly sequence?: number;
}

/** What is kept of a merged upload once it has expired. It is deleted with the file. */
export interface CompletedUpload {
  /** The file's id. */
  readonly id: string;
  readonly upload: UploadRecord;
}

/** Chunks of one upload id that wait to be removed: the files of those before `beforeEdition`, or else everything. */
export interface CleanupJob {
  readonly beforeEdition?: number;
}

export const UPLOADS = 'upload/';
export const ALIASES = 'alias/';
export const EXPIRIES = 'expiry/';
export const CLEANUP_JOBS = 'clear/';

const sortable = (number: number, digits: number): string => String(number).padStart(digits, '0');

export const uploadAt = (key: UploadKey): string => UPLOADS + key;
export const aliasesOf = (alias: UploadKey): string => `${ALIASES}${alias}/`;
export const completedUploadAt = (key: UploadKey): string => `receipt/${key}`;
export const expiryAt = (key: UploadKey, time: number): string => `${EXPIRIES}${sortable(time, 15)}/${key}`;
export const chunksOf = (id: string): string => `chunk/${id}/`;
export const chunkAt = (id: string, index: number): string => chunksOf(id) + sortable(index, 6);
export const mergeLease = (key: UploadKey): string => `merge/${key}`;
