import type { Choice } from './backend/destination.js';

/** In lower-case hex. */
export interface Hashes {
  readonly md5?: string;
  readonly sha256?: string;
}

/** A file as its client describes it. Its hashes have not been verified. */
export interface DeclaredFile extends Hashes, Choice {
  readonly owner: string;
  readonly name: string;
  /** Such as `holiday/day 1/a.jpg`, for a file in a folder. It is data, and never a disk path. */
  readonly path?: string;
  /** The client's records, without the reserved `edge.` ones. */
  readonly metadata?: Readonly<Record<string, string>>;
}

export interface StoredFile {
  readonly id: string;
  readonly name: string;
  readonly path?: string;
  readonly size: number;
  /** Computed by the server from the stored bytes. */
  readonly md5: string;
  /** Computed in the same way. Absent for a file that an earlier release stored. */
  readonly sha256?: string;
}
