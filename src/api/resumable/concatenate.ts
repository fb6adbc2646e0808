import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { acquire } from '../state/lease.js';
import { transact } from '../state/transaction.js';
import { assemble, bytesOf, sizeOf } from './assembly.js';
import { MERGE_WAIT, type UploadRepository } from './repository.js';
import { afterMerge } from './resends.js';
import { mergeLease, type ChunkRecord, type UploadRecord } from './records.js';
import type { UploadKey, UploadPlan } from './upload.js';

interface Part {
  readonly upload: UploadRecord;
  readonly chunks: ChunkRecord[];
}

/** Stores the parts' chunks as one file, with no copy in the spool. `toCleanUp` has the ids of the used parts. */
export async function concatenate(
  repository: UploadRepository,
  files: Files,
  key: UploadKey,
  plan: UploadPlan,
  partKeys: readonly UploadKey[],
): Promise<{ file: StoredFile; toCleanUp: (string | undefined)[] }> {
  const lease = await acquire(repository.state, mergeLease(key), MERGE_WAIT);
  try {
    const earlier = (await repository.current(key))?.merged?.file;
    if (earlier) return { file: earlier, toCleanUp: [] };

    const parts: Part[] = [];
    for (const partKey of partKeys) parts.push(await wholePart(repository, partKey, parts.length + 1));
    async function* bytes(): AsyncIterable<Buffer> {
      for (const { upload, chunks } of parts) yield* bytesOf(repository, upload, chunks);
      // A backend stores nothing until its content has ended, so a worker that has lost its lease makes no file.
      await transact(repository.state, (tx) => lease.confirm(tx));
    }
    const size = sizeOf(parts.flatMap(({ chunks }) => chunks));
    const file = await files.store(plan, { size, bytes: bytes() });

    return await transact(repository.state, async (tx) => {
      await repository.save(tx, key, afterMerge(repository.newRecord({ ...plan, size }), file, 0, tx.now));
      const toCleanUp = [];
      for (const partKey of partKeys) toCleanUp.push(await repository.drop(tx, partKey));
      return { file, toCleanUp };
    });
  } finally {
    await lease.release();
  }
}

async function wholePart(repository: UploadRepository, key: UploadKey, number: number): Promise<Part> {
  const upload = await repository.current(key);
  if (!upload) throw new ExplainedRefusal('not_found', `part ${number} never began, expired or was used up`);
  if (!upload.plan.isPart) throw badRequest(`part ${number} was not created as a partial upload`);
  if (upload.shelved.bytes !== upload.plan.size)
    throw new ExplainedRefusal('incomplete', `part ${number} is not finished`);
  return { upload, chunks: assemble(upload, await repository.chunks(upload), upload.plan) };
}
