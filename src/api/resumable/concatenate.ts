import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Files } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { acquire } from '../state/lease.js';
import { transact } from '../state/transaction.js';
import { assemble, bytesOf, sizeOf } from './assembly.js';
import { MERGE_PATIENCE, type Ledger } from './ledger.js';
import { afterMerge } from './passes.js';
import { mergeLease, type ChunkRecord, type UploadRecord } from './records.js';
import type { UploadKey, UploadPlan } from './upload.js';

interface Part {
  readonly upload: UploadRecord;
  readonly chunks: ChunkRecord[];
}

/** Stores the parts' chunks as one file, without copying them in the spool. `spent` names what is left to clear. */
export async function concatenate(
  ledger: Ledger,
  files: Files,
  key: UploadKey,
  plan: UploadPlan,
  partKeys: readonly UploadKey[],
): Promise<{ file: StoredFile; spent: (string | undefined)[] }> {
  const lease = await acquire(ledger.state, mergeLease(key), MERGE_PATIENCE);
  try {
    const earlier = (await ledger.current(key))?.merged?.file;
    if (earlier) return { file: earlier, spent: [] };

    const parts: Part[] = [];
    for (const partKey of partKeys) parts.push(await wholePart(ledger, partKey, parts.length + 1));
    async function* bytes(): AsyncIterable<Buffer> {
      for (const { upload, chunks } of parts) yield* bytesOf(ledger, upload, chunks);
      // A backend stores nothing until its content has ended, so a merger that has lost its lease makes no file.
      await transact(ledger.state, (tx) => lease.confirm(tx));
    }
    const size = sizeOf(parts.flatMap(({ chunks }) => chunks));
    const file = await files.store(plan, { size, bytes: bytes() });

    return await transact(ledger.state, async (tx) => {
      await ledger.save(tx, key, afterMerge(ledger.fresh({ ...plan, size }), file, 0, tx.now));
      const spent = [];
      for (const partKey of partKeys) spent.push(await ledger.drop(tx, partKey));
      return { file, spent };
    });
  } finally {
    await lease.release();
  }
}

async function wholePart(ledger: Ledger, key: UploadKey, number: number): Promise<Part> {
  const upload = await ledger.current(key);
  if (!upload) throw new ExplainedRefusal('not_found', `part ${number} never began, expired or was used up`);
  if (!upload.plan.isPart) throw badRequest(`part ${number} was not created as a partial upload`);
  if (upload.shelved.bytes !== upload.plan.size)
    throw new ExplainedRefusal('incomplete', `part ${number} is not finished`);
  return { upload, chunks: assemble(upload, await ledger.chunks(upload), upload.plan) };
}
