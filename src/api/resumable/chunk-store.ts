import { ExplainedRefusal } from '../../http/refusal.js';
import { isDiskFull } from '../../util/files.js';

/** The file that holds one chunk's bytes. */
export interface SpoolFile {
  /** It has a random part, so two copies of a chunk that arrive at once are written to different files. */
  readonly name: string;
  /** What counts against the spool's limit. */
  readonly size: number;
  /** For a file in the backend: its id there, and the key of its cipher in base64. */
  readonly id?: string;
  readonly secret?: string;
}

/** Holds the bytes of chunks until they are merged. */
export interface ChunkStore {
  /** Resolves once the bytes are durable, with whatever else is needed to find them. */
  write(name: string, bytes: AsyncIterable<Buffer>, size?: number): Promise<Pick<SpoolFile, 'id' | 'secret'>>;
  /** @throws Refusal `not_found`, maybe only when it is iterated. */
  read(file: SpoolFile): AsyncIterable<Buffer>;
  /** Also takes files that are half written, or already gone. */
  remove(files: readonly SpoolFile[]): Promise<void>;
}

export function explainFullDisk(error: unknown): unknown {
  return isDiskFull(error)
    ? new ExplainedRefusal('no_space', 'the disk that holds unfinished uploads is full')
    : error;
}
