import { ExplainedRefusal } from '../../http/refusal.js';
import type { ByteStream } from '../../http/reply.js';
import type { Representation } from '../../http/representation.js';
import { CHUNK_BYTES, chunksOf } from '../../http/transport/body.js';
import { crc32 } from '../../util/crc32.js';
import { centralHeader, descriptor, ending, hasDescriptor, localHeader, type Entry } from './format.js';
import { inOrder, paced } from './in-order.js';

export interface ZipFile {
  readonly id: string;
  readonly name: string;
  readonly size: number;
}

type PlannedEntry = ZipFile & Entry;
type Open = (id: string) => Promise<Representation>;

/** Small files are read ahead, or each would cost a round trip to its peer or bucket. */
const READ_AHEAD = 8;

/** A zip of these files. Its length is known at once, and no file is opened until it is read. */
export async function archiveOf(zipFiles: readonly ZipFile[], open: Open): Promise<ByteStream> {
  const entries: PlannedEntry[] = [];
  let [filesSize, directorySize] = [0, 0];
  // Measured on the records themselves, so that the length cannot disagree with them.
  for await (const { id, name, size } of paced(zipFiles)) {
    const entry = { id, name, size, offset: filesSize, modifiedAt: 0, crc: 0 };
    entries.push(entry);
    directorySize += centralHeader(entry).length;
    filesSize += localHeader(entry).length + size + (hasDescriptor(entry) ? descriptor(entry).length : 0);
  }
  const end = ending(entries.length, directorySize, filesSize);

  async function* pieces(): AsyncIterable<Buffer> {
    const ahead = async (entry: PlannedEntry): Promise<Iterable<Buffer> | AsyncIterable<Buffer>> =>
      hasDescriptor(entry) ? streamed(entry, open) : readWhole(entry, open);
    for await (const bytes of inOrder(entries, READ_AHEAD, ahead)) yield* bytes;
    for await (const entry of paced(entries)) yield centralHeader(entry);
    yield end;
  }
  return { length: filesSize + directorySize + end.length, open: () => gathered(pieces()) };
}

/** The file's bytes. Sets the entry's time before the first chunk, and its CRC by the last. */
async function* read(entry: PlannedEntry, open: Open): AsyncIterable<Buffer> {
  const { id, size } = entry;
  const source = await open(id);
  try {
    if (source.size !== size)
      throw new ExplainedRefusal('conflict', `${id} had ${size} bytes, and now has ${source.size}`);
    entry.modifiedAt = source.modifiedAt;
    for await (const chunk of size > 0 ? chunksOf(source.range(0, size)) : []) {
      entry.crc = crc32(chunk, entry.crc);
      yield chunk;
    }
  } finally {
    source.release?.();
  }
}

async function* streamed(entry: PlannedEntry, open: Open): AsyncIterable<Buffer> {
  let isBegun = false;
  for await (const chunk of read(entry, open)) {
    if (!isBegun) yield localHeader(entry);
    isBegun = true;
    yield chunk;
  }
  yield descriptor(entry);
}

async function readWhole(entry: PlannedEntry, open: Open): Promise<Buffer[]> {
  const copies: Buffer[] = [];
  for await (const chunk of read(entry, open)) copies.push(Buffer.from(chunk));
  return [localHeader(entry), ...copies];
}

/** Joins small pieces, so that each is not a write of its own. A chunk is valid only until the next. */
async function* gathered(pieces: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  let filled = 0;
  for await (const piece of pieces) {
    if (filled > 0 && filled + piece.length > buffer.length) {
      yield buffer.subarray(0, filled);
      filled = 0;
    }
    if (piece.length >= buffer.length) yield piece;
    else filled += piece.copy(buffer, filled);
  }
  yield buffer.subarray(0, filled);
}
