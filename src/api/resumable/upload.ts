import type { Draft, StoredFile } from '../services.js';

/** Names one upload. It is a hash, so that it is safe in a path or a key whatever the client sent. */
export type UploadKey = string & { readonly isUploadKey: true };

/** What is known of an upload. Some clients give the name or the totals only when they merge. */
export interface UploadPlan extends Draft {
  readonly size?: number;
  readonly chunkCount?: number;
  /** An adapter's own, kept with the upload. */
  readonly notes?: Readonly<Record<string, string>>;
}

export interface UploadStatus {
  readonly plan: UploadPlan;
  /** The chunks that are safely stored, in order. They count from 0. */
  readonly chunks: readonly { readonly index: number; readonly size: number }[];
  /** Set once it has been merged. */
  readonly file?: StoredFile;
  /** Unix milliseconds. */
  readonly expiresAt: number;
}

export interface Chunk {
  readonly index: number;
  /** It may fail even after its last piece. Nothing is then stored. */
  readonly bytes: AsyncIterable<Buffer>;
  /** What the client claims, checked against the bytes. */
  readonly size?: number;
  readonly md5?: string;
}

/** The one engine behind every resumable protocol. Any worker may make any call at any time. */
export interface Uploads {
  /** Equal parts give equal keys, for one owner only. */
  keyOf(owner: string, ...identity: readonly (string | number | undefined)[]): UploadKey;
  /** Makes an upload known before its first chunk. One that exists is left as it is. */
  begin(key: UploadKey, plan: UploadPlan): Promise<UploadStatus>;
  /** Its cost grows with the number of chunks. */
  status(key: UploadKey): Promise<UploadStatus | undefined>;
  hasChunk(key: UploadKey, index: number): Promise<boolean>;
  /**
   * Begins the upload if need be, and resolves once the chunk would survive `kill -9`. It gives how many chunks
   * are stored. A chunk that comes again replaces the first. After a merge, a repeat of a merged chunk gives `file`.
   */
  putChunk(key: UploadKey, plan: UploadPlan, chunk: Chunk): Promise<{ stored: number; file?: StoredFile }>;
  /** Racing, late and repeated calls get the same file. `told` is what the client says only now. */
  merge(key: UploadKey, told?: Partial<Omit<UploadPlan, 'owner'>>): Promise<StoredFile>;
  /** Drops an upload and its chunks, but never a merged file. */
  abandon(key: UploadKey): Promise<void>;
  /** Waits, within bounds, to be the only holder on any node. `onWanted` is called if another is waiting. */
  lock(key: UploadKey, signal: AbortSignal, onWanted?: () => void): Promise<{ release(): Promise<void> }>;
}
