// Keeps two files apart when nothing but a name and a size names their upload, and the first was abandoned.
//
// The client is then claims to send every chunk, but the first file's chunks would still make the set look complete
// too early. Clients go through a file in order and test each chunk once, before they send it. So a test of a chunk
// that is stored, or other bytes for one, shows a new attempt. After a pause, all that is stored is of the old
// attempt. With no pause, the earlier chunks may be of the new one already, so only the later ones are forgotten.
import type { Transaction } from '../state/transaction.js';
import type { UploadRepository } from './repository.js';
import { adjustTotals, isReceived, isSpooled } from './resends.js';
import { chunkAt, type ChunkRecord, type UploadRecord } from './records.js';
import type { SpoolFile } from './chunk-store.js';

/** It takes a person longer than this to reload a page and pick a file again. */
const PAUSE_MS = 2000;

/** Whether nothing had happened to the upload for a while at `time`. */
export function followsPause(repository: UploadRepository, upload: UploadRecord, time: number): boolean {
  return time - repository.lastActiveAt(upload) > PAUSE_MS;
}

/** Forgets the chunks that `isOld` picks among those recorded before `time`. The caller saves the upload. */
export async function forgetAttempt(
  repository: UploadRepository,
  tx: Transaction,
  upload: UploadRecord,
  time: number,
  isOld: (index: number) => boolean,
): Promise<{ upload: UploadRecord; pieces: SpoolFile[] }> {
  let { received, shelved } = upload;
  const pieces: SpoolFile[] = [];
  for (const [index, listed] of await repository.chunks(upload)) {
    if (!isOld(index) || (listed.at ?? 0) > time) continue;
    const key = chunkAt(upload.id, index);
    const chunk = await tx.get<ChunkRecord>(key);
    if (!chunk || !isReceived(upload, index, chunk)) continue;
    received = adjustTotals(received, chunk);
    if (isSpooled(upload, chunk)) {
      shelved = adjustTotals(shelved, chunk);
      repository.spool.detach(tx, chunk.piece!);
      pieces.push(chunk.piece!);
      tx.delete(key);
    } else tx.set<ChunkRecord>(key, { ...chunk, pass: upload.pass - 1 });
  }
  return { upload: { ...upload, received, shelved }, pieces };
}

/**
 * A client that makes no tests sends three chunks at once, and one may complete the old set before its neighbours
 * show the new attempt. After a pause they are therefore doubtful, as resends.ts has it.
 */
export async function doubtNeighbours(
  tx: Transaction,
  upload: UploadRecord,
  index: number,
): Promise<UploadRecord> {
  const doubtful: number[] = [];
  for (const other of [index - 2, index - 1, index + 1, index + 2])
    if (other >= 0 && (await tx.get(chunkAt(upload.id, other)))) doubtful.push(other);
  return { ...upload, doubtful };
}
