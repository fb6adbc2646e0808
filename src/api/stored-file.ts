import type { Choice } from './backend/destination.js';

/** In lower-case hex. */
export interface Hashes {
  readonly md5?: string;
  readonly sha256?: string;
}

/** What a client says of a file before sending it. Its hashes are only claims. */
export interface Draft extends Hashes, Choice {
  readonly owner: string;
  readonly name: string;
  /** Such as `holiday/day 1/a.jpg`, for a file in a folder. It is data, and never a disk path. */
  readonly path?: string;
  /** The client's own. */
  readonly metadata?: Readonly<Record<string, string>>;
}

export interface StoredFile {
  readonly id: string;
  readonly name: string;
  readonly path?: string;
  readonly size: number;
  /** Computed here. */
  readonly md5: string;
  /** Computed here too. Absent for a file that an earlier release stored. */
  readonly sha256?: string;
}
