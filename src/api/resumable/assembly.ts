import { createHash } from 'node:crypto';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import type { UploadRepository } from './repository.js';
import { isMergeable, isSpooled } from './resends.js';
import type { ChunkRecord, UploadRecord } from './records.js';
import type { UploadPlan } from './upload.js';

const MAX_GAPS_NAMED = 20;

/** A chunk's bytes are missing or cut short, though the state lists the chunk. */
export class LostChunk extends ExplainedRefusal {
  constructor(readonly index: number) {
    super('incomplete', `chunk ${index}, counting from 0, is no longer stored, and must be sent again`);
  }
}

/** The chunks that make the file, in order. @throws Refusal unless they are all there. */
export function assemble(
  upload: UploadRecord,
  records: ReadonlyMap<number, ChunkRecord>,
  { chunkCount, size, md5, sha256 }: UploadPlan,
): ChunkRecord[] {
  const usable = new Map([...records].filter(([index, chunk]) => isMergeable(upload, index, chunk)));
  const end = ([...usable.keys()].at(-1) ?? -1) + 1;
  // An empty file needs no chunk, but only if the client says that it is empty.
  const indexes = Array.from({ length: chunkCount ?? (end || Number(size !== 0)) }, (_, index) => index);

  const missing = indexes.filter((index) => !usable.has(index));
  if (missing.length > 0)
    throw new ExplainedRefusal(
      'incomplete',
      `these chunks, counting from 0, are missing: ${formatRanges(missing)}`,
    );
  // Extra chunks may be left over from another attempt. Only a hash or a size can show that they are.
  const hasMore = [...usable].some(([index, chunk]) => index >= indexes.length && isSpooled(upload, chunk));
  if (hasMore && size === undefined && (md5 ?? sha256) === undefined)
    throw new ExplainedRefusal('bad_request', `the upload has ${end} chunks, and not ${chunkCount}`);

  const chunks = indexes.map((index) => usable.get(index)!);
  if (chunkCount === undefined && sizeOf(chunks) < (size ?? 0))
    throw new ExplainedRefusal('incomplete', `the chunks from ${end} on, counting from 0, are missing`);
  return chunks;
}

/** The chunks before the first gap. Those after a lost chunk have no known offset. */
export function withoutGaps<T extends { index: number }>(chunks: readonly T[]): T[] {
  return chunks.filter(({ index }, position) => index === position);
}

export function sizeOf(chunks: readonly { size: number }[]): number {
  return chunks.reduce((sum, { size }) => sum + size, 0);
}

/** The file's bytes, from the spool and from the file of the last merge. @throws LostChunk */
export async function* bytesOf(
  { spool, services }: UploadRepository,
  upload: UploadRecord,
  chunks: readonly ChunkRecord[],
): AsyncIterable<Buffer> {
  async function* fromFile(offset: number, { size: length, md5 }: ChunkRecord): AsyncIterable<Buffer> {
    const { file } = upload.merged!;
    const hash = createHash('md5');
    // Earlier chunks may have changed in size, and so have moved this one.
    if (length > 0 && offset + length <= file.size) {
      for await (const part of await services.backend.read(file.id, { offset, length })) {
        hash.update(part);
        yield part;
      }
    }
    if (hash.digest('hex') !== md5) throw new Refusal('not_found', 'the merged file has other bytes there');
  }

  let offset = 0;
  for (const [index, chunk] of chunks.entries()) {
    const end = offset + chunk.size;
    try {
      for await (const part of isSpooled(upload, chunk)
        ? spool.store.read(chunk.piece!)
        : fromFile(offset, chunk)) {
        if ((offset += part.length) > end) break;
        yield part;
      }
    } catch (error) {
      throw error instanceof Refusal && error.reason === 'not_found' ? new LostChunk(index) : error;
    }
    if (offset !== end) throw new LostChunk(index);
  }
}

/** Such as `1, 4-9, 12`. */
function formatRanges(indexes: readonly number[]): string {
  const runs: [number, number][] = [];
  for (const index of indexes) {
    const last = runs.at(-1);
    if (last?.[1] === index - 1) last[1] = index;
    else runs.push([index, index]);
  }
  const named = runs
    .slice(0, MAX_GAPS_NAMED)
    .map(([from, to]) => (from === to ? `${from}` : `${from}-${to}`));
  return named.join(', ') + (runs.length > named.length ? ` and more, ${indexes.length} in all` : '');
}
