// Decides what a chunk means when it comes after a merge. Many clients name an upload by the file's name and size
// alone, so such a chunk may be a late duplicate, or part of an edited file that shares most of its chunks.
//
// Each chunk therefore counts towards a new pass, which is the client sending every chunk once. A chunk that repeats
// the merged file takes no space, since a later merge reads it from that file. A late duplicate is counted too, so
// it can complete the next pass with old bytes. The first few repeats of a pass are therefore marked as doubtful:
// if other bytes come for one of them soon after the pass has ended, they amend the file, and it is merged again.
import type { StoredFile } from '../stored-file.js';
import { isStale } from './attempts.js';
import { NO_CHUNKS, type ChunkRecord, type ChunkTotals, type UploadRecord } from './records.js';

/** The browser libraries have three chunks under way at once. Each doubtful chunk can cost a needless merge. */
const MAX_DOUBTFUL = 3;
const DOUBT_MS = 60_000;

/** The merged file, unless chunks have come that differ from it. */
export function currentFileOf({ merged, shelved }: UploadRecord): StoredFile | undefined {
  return shelved.chunks === 0 ? merged?.file : undefined;
}

/** The chunks claim the hash of the merged file, so they are not of an edit. */
export function isVerified({ plan, merged }: UploadRecord): boolean {
  if (!merged) return false;
  return merged.file.md5 === plan.md5 || (plan.sha256 !== undefined && merged.file.sha256 === plan.sha256);
}

export function isSpooled(upload: UploadRecord, chunk: ChunkRecord): boolean {
  return chunk.edition === upload.edition;
}

export function isInMergedFile(upload: UploadRecord, index: number, chunk: ChunkRecord): boolean {
  return !isSpooled(upload, chunk) && index < (upload.merged?.chunkCount ?? 0);
}

export function isReceived(upload: UploadRecord, index: number, chunk: ChunkRecord): boolean {
  return isSpooled(upload, chunk) || (chunk.pass === upload.pass && isInMergedFile(upload, index, chunk));
}

export function isMergeable(upload: UploadRecord, index: number, chunk: ChunkRecord): boolean {
  if (isReceived(upload, index, chunk)) return !isStale(upload, chunk);
  return upload.amended === true && isInMergedFile(upload, index, chunk);
}

export function adjustTotals(
  tally: ChunkTotals,
  gone?: { size: number },
  come?: { size: number },
): ChunkTotals {
  return {
    chunks: tally.chunks + (come ? 1 : 0) - (gone ? 1 : 0),
    bytes: tally.bytes + (come?.size ?? 0) - (gone?.size ?? 0),
  };
}

/** Counts a chunk that is the same as in the merged file. */
export function afterRepeat(
  upload: UploadRecord,
  index: number,
  chunk: ChunkRecord,
  now: number,
): UploadRecord {
  if (isReceived(upload, index, chunk)) return upload;
  const received = adjustTotals(upload.received, undefined, chunk);
  const isUnchanged = currentFileOf(upload) !== undefined;
  const isDoubtful = isUnchanged || upload.merged!.doubtful.includes(index);
  const counted = {
    ...upload,
    received,
    doubtful: isDoubtful ? withDoubtful(upload, index) : upload.doubtful,
  };
  return isUnchanged && received.chunks === upload.plan.chunkCount ? endPass(counted, now) : counted;
}

/** Counts a chunk with new bytes, which takes the place of `old`. */
export function afterChange(
  upload: UploadRecord,
  index: number,
  [old, chunk]: [ChunkRecord | undefined, ChunkRecord],
  now: number,
): { upload: UploadRecord; amends: boolean } {
  const { merged } = upload;
  const amends = merged !== undefined && merged.doubtful.includes(index) && now - merged.at < DOUBT_MS;
  const counted = {
    ...upload,
    received: adjustTotals(upload.received, old && isReceived(upload, index, old) ? old : undefined, chunk),
    shelved: adjustTotals(upload.shelved, old && isSpooled(upload, old) ? old : undefined, chunk),
  };
  // It may equally be the first chunk of yet another edit, so it counts towards this pass as well.
  if (amends) return { amends, upload: { ...counted, amended: true, doubtful: withDoubtful(upload, index) } };
  const doubtful = upload.doubtful.filter((other) => other !== index);
  return { amends, upload: withoutDoubts({ ...counted, doubtful }) };
}

export function afterMerge(
  upload: UploadRecord,
  file: StoredFile,
  chunkCount: number,
  now: number,
): UploadRecord {
  const merged: UploadRecord = {
    ...upload,
    edition: upload.edition + 1,
    shelved: NO_CHUNKS,
    amended: undefined,
    storing: undefined,
    merged: { doubtful: [], at: now, ...upload.merged, file, chunkCount },
  };
  return upload.amended && upload.received.chunks < chunkCount ? merged : endPass(merged, now);
}

/** For a client that is starting afresh: its chunks begin another file, and do not correct the merged one. */
export function withoutDoubts(upload: UploadRecord): UploadRecord {
  return { ...upload, merged: upload.merged && { ...upload.merged, doubtful: [] } };
}

/** The chunks that were only in the merged file must come again. */
export function withoutFile(upload: UploadRecord): UploadRecord {
  return { ...upload, received: upload.shelved, doubtful: [], amended: undefined, merged: undefined };
}

function endPass(upload: UploadRecord, now: number): UploadRecord {
  const merged = { ...upload.merged!, doubtful: upload.doubtful, at: now };
  const attempts = upload.attempts && { sequence: upload.attempts.sequence };
  return { ...upload, pass: upload.pass + 1, received: NO_CHUNKS, doubtful: [], merged, attempts };
}

function withDoubtful({ doubtful }: UploadRecord, index: number): readonly number[] {
  return [...new Set([...doubtful, index])].slice(0, MAX_DOUBTFUL);
}
