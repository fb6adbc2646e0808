import type { SpoolUse } from '../../observe/report.js';
import type { DeclaredFile, StoredFile } from '../stored-file.js';

/** Names one upload. It is a hash, so that it is safe in a path or a key whatever the client sent. */
export type UploadKey = string & { readonly isUploadKey: true };

/** What is known of an upload. Some clients give the name or the totals only when they merge. */
export interface UploadPlan extends DeclaredFile {
  readonly size?: number;
  readonly chunkCount?: number;
  /** A second key, which several uploads may share, for clients that describe an upload less fully when they merge. */
  readonly alias?: UploadKey;
  /** It is never a file of its own, and waits for `concatenate`. */
  readonly isPart?: true;
  /** Values that an adapter wants kept with the upload. */
  readonly notes?: Readonly<Record<string, string>>;
}

export interface UploadStatus {
  readonly plan: UploadPlan;
  /** The chunks that the client need not send again, in order. They count from 0. */
  readonly chunks: readonly { readonly index: number; readonly size: number }[];
  /** Set once it has been merged, for as long as the file exists and no chunk has come that differs from it. */
  readonly file?: StoredFile;
  /** Unix milliseconds. */
  readonly expiresAt: number;
}

export interface Chunk {
  readonly index: number;
  /** The stream may fail even after its last buffer. Nothing is then stored. */
  readonly bytes: AsyncIterable<Buffer>;
  /** What the client claims, checked against the bytes. */
  readonly size?: number;
  readonly md5?: string;
  readonly sha256?: string;
  /** No chunk can come under this key after the merge, so this one need not be hashed to be known again. */
  readonly neverRepeats?: boolean;
  /** The upload was made by `begin`, and must not be made again if it has gone. */
  readonly needsUpload?: boolean;
  /** Set only if the key is weak: another file of this name and size would have the same one. See attempts.ts. */
  readonly sender?: Sender;
}

/** Digests of what a request shows of its client. */
export interface Sender {
  readonly userAgent: string;
  readonly address: string;
}

export interface RecordedChunk {
  readonly index: number;
  readonly md5?: string;
}

export interface PutChunkResult {
  /** How many chunks are in. When it reaches the plan's `chunkCount`, it is time to merge. */
  readonly stored: number;
  /** The merged file, if no chunk since the merge has differed from it. There is then nothing to merge. */
  readonly file?: StoredFile;
  /** The chunk's, if it had a `sender`. */
  readonly md5?: string;
}

export interface AliasedUpload {
  readonly key: UploadKey;
  readonly plan: UploadPlan;
  readonly createdAt?: number;
  readonly lastActiveAt: number;
}

export interface UnfinishedUpload {
  readonly key: UploadKey;
  readonly plan: UploadPlan;
  readonly storedBytes: number;
  readonly reservedBytes: number;
  readonly lastActiveAt: number;
  readonly expiresAt: number;
}

export interface UnfinishedPage {
  readonly uploads: readonly UnfinishedUpload[];
  /** Pass it as `after` to get the next page. Absent on the last. */
  readonly next?: string;
}

/**
 * The one engine behind every resumable protocol. Any worker may make any call at any time.
 *
 * After a merge, the same key may bring a late duplicate, or an edited file of the same name and size. What the
 * calls say then depends on whether the upload is *verified*: its chunks came with a plan whose hash proved true.
 *
 * |                             | Verified                  | Not verified                                     |
 * | --------------------------- | ------------------------- | ------------------------------------------------ |
 * | `status().chunks`           | All, until it expires     | Only those that differ from the file             |
 * | `hasChunk`                  | True                      | Only for those that differ from the file         |
 * | `merge`, once one differs   | The file, or a refusal    | A new file                                       |
 *
 * Either way `putChunk` counts again from 1, and it, `status` and `merge` give the file until a chunk differs from it.
 *
 * So `status().file` lets a client skip an upload only if the key holds the claimed hash, or is never used twice.
 * Once the file has been deleted, the upload is unknown again, but for chunks that differ from the file.
 */
export interface Uploads {
  /** Equal parts give equal keys, for one owner only. */
  keyOf(owner: string, ...identity: readonly (string | number | undefined)[]): UploadKey;
  /** Makes an upload known before its first chunk. One that exists is left as it is. */
  begin(key: UploadKey, plan: UploadPlan): Promise<UploadStatus>;
  /** Its cost grows with the number of chunks. */
  status(key: UploadKey): Promise<UploadStatus | undefined>;
  hasChunk(key: UploadKey, index: number): Promise<boolean>;
  /**
   * Begins the upload if need be, and resolves once the chunk would survive `kill -9`. A chunk that comes again
   * replaces the first, and one that comes during a merge waits for it. `plan` fills in what was not known, and
   * an empty `name` is not known. A plan with another hash, `size` or `chunkCount` starts the upload afresh.
   * The first chunk reserves the plan's `size` in the spool, as `begin` does.
   */
  putChunk(key: UploadKey, plan: UploadPlan, chunk: Chunk): Promise<PutChunkResult>;
  /**
   * Racing, late and repeated calls get the same file.
   * @throws Refusal `not_found` for an unknown upload, `incomplete`, or `hash_mismatch`, which drops the chunks.
   */
  merge(key: UploadKey, claims?: PartialPlan): Promise<StoredFile>;
  /** Starts a merge or asks after it, and gives undefined while it goes on. */
  pollMerge(key: UploadKey, claims?: PartialPlan): Promise<StoredFile | undefined>;
  /** Makes a finished upload of whole parts, which are used up. Repeated calls get the same file. */
  concatenate(key: UploadKey, plan: UploadPlan, parts: readonly UploadKey[]): Promise<StoredFile>;
  /** The uploads whose plans have this alias, the last active first. */
  withAlias(alias: UploadKey): Promise<AliasedUpload[]>;
  /**
   * Notes that a client with a weak key is starting from the first chunk. Unless `isCertain`, the request may also
   * have been overtaken by that client's own chunks.
   */
  noteRestart(key: UploadKey, isCertain: boolean): Promise<void>;
  /**
   * For the chunk that completes an upload with a weak key. Calls `merge` unless a later chunk should do that.
   * @throws Refusal `incomplete` if the chunks may be of two files.
   */
  mergeUnlessMixed(
    key: UploadKey,
    chunk: RecordedChunk,
    merge: () => Promise<StoredFile | undefined>,
  ): Promise<StoredFile | undefined>;
  /** Drops an upload and its chunks, but never a merged file. */
  abandon(key: UploadKey): Promise<void>;
  /** Drops those that are neither finished nor being merged, and says how many it dropped. */
  purge(keys: readonly UploadKey[]): Promise<number>;
  unfinished(query: { owner?: string; after?: string; limit: number }): Promise<UnfinishedPage>;
  measure(): Promise<SpoolUse>;
  /**
   * Waits to be the only holder on any node. `onWanted` is called once, if another is waiting or the lock is lost.
   * @throws Refusal `conflict` after 30 seconds, or the signal's reason.
   */
  lock(key: UploadKey, signal: AbortSignal, onWanted?: () => void): Promise<{ release(): Promise<void> }>;
}

/** What a client says of its file in a merge call. */
export type PartialPlan = Partial<Omit<UploadPlan, 'owner'>>;
