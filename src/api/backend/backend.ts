import type { Content } from '../../fastdfs/content.js';
import type { Metadata } from '../../fastdfs/metadata.js';
import type { Slice } from '../../http/range.js';
import { Refusal } from '../../http/refusal.js';
import type { Destination } from './destination.js';

export type { Content, Metadata };

export interface NewObject {
  /** Without the dot, as the user's file name has it. A backend drops one that its ids cannot hold. */
  readonly extension: string;
  readonly metadata: Metadata;
  /** Set if the upload has chosen a place in S3. */
  readonly destination?: Destination;
}

export interface ObjectInfo {
  readonly size: number;
  /** Unix seconds. */
  readonly createdAt: number;
  /** Absent where the backend keeps none that is true. */
  readonly crc32?: number;
  /** The server that took the upload, or the bucket. */
  readonly source: string;
  /** Only S3 has one. */
  readonly storageClass?: string;
}

/**
 * Where uploads are kept. Ids are whole, such as `group1/M00/…` or `s3:KEY`, and may come straight from a client.
 * Each method rejects with a `Refusal`: `bad_id`, `not_found`, `no_backend`, `unsupported`, `conflict`, `no_space`,
 * `bad_request` (metadata or a suffix that it cannot hold), `incomplete` (content of another size), `range`,
 * `overloaded` or `backend_failed`, or else with the error of `Content.bytes`. Callers forget a file on `not_found`,
 * so a backend that cannot be sure rejects with `backend_failed` or `PresumedMissing`.
 */
export interface Backend {
  /** Gives the new id, once bytes and metadata are both stored. */
  put(content: Content, object: NewObject): Promise<string>;
  putAppender(content: Content, object: NewObject): Promise<string>;
  putSlave(masterId: string, suffix: string, content: Content, object: NewObject): Promise<string>;
  append(id: string, content: Content): Promise<void>;
  info(id: string): Promise<ObjectInfo>;
  /** Exactly the bytes of `slice`, or an error. The receiver may keep each chunk. */
  read(id: string, slice: Slice): Promise<AsyncIterable<Buffer>>;
  /** Empty for a file that has none. */
  metadata(id: string): Promise<Metadata>;
  setMetadata(id: string, metadata: Metadata, mode: 'replace' | 'merge'): Promise<void>;
  delete(id: string): Promise<void>;
  close(): void;
}

/** A 404 that only a setting calls for, such as `edge.s3.denied_is_missing`. The file may still exist. */
export class PresumedMissing extends Refusal {
  constructor(message: string) {
    super('not_found', message);
  }
}

export function isSurelyGone(error: unknown): boolean {
  return error instanceof Refusal && error.reason === 'not_found' && !(error instanceof PresumedMissing);
}
