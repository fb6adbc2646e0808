import { crc32 } from 'node:zlib';
import { ExplainedRefusal } from '../../http/refusal.js';
import type { ByteStream } from '../../http/reply.js';
import type { Representation } from '../../http/representation.js';
import { CHUNK_BYTES, chunksOf } from '../../http/transport/body.js';
import { centralHeader, descriptor, ending, hasDescriptor, localHeader, type Entry } from './format.js';
import { inOrder, paced } from './in-order.js';

export interface Member {
  readonly id: string;
  readonly name: string;
  readonly size: number;
}

type Slot = Member & Entry;
type Open = (id: string) => Promise<Representation>;

/** Small files are read ahead, or each would cost a round trip to its peer or bucket. */
const READ_AHEAD = 8;

/** A zip of these files. Its length is known at once, and no file is opened until it is read. */
export async function archiveOf(members: readonly Member[], open: Open): Promise<ByteStream> {
  const slots: Slot[] = [];
  let [filesSize, directorySize] = [0, 0];
  // Measured on the records themselves, so that the length cannot disagree with them.
  for await (const { id, name, size } of paced(members)) {
    const slot = { id, name, size, offset: filesSize, modifiedAt: 0, crc: 0 };
    slots.push(slot);
    directorySize += centralHeader(slot).length;
    filesSize += localHeader(slot).length + size + (hasDescriptor(slot) ? descriptor(slot).length : 0);
  }
  const end = ending(slots.length, directorySize, filesSize);

  async function* pieces(): AsyncIterable<Buffer> {
    const ahead = async (slot: Slot): Promise<Iterable<Buffer> | AsyncIterable<Buffer>> =>
      hasDescriptor(slot) ? streamed(slot, open) : readWhole(slot, open);
    for await (const entry of inOrder(slots, READ_AHEAD, ahead)) yield* entry;
    for await (const slot of paced(slots)) yield centralHeader(slot);
    yield end;
  }
  return { length: filesSize + directorySize + end.length, open: () => gathered(pieces()) };
}

/** The file's bytes. Its time is in the slot by the first of them, and its CRC after the last. */
async function* read(slot: Slot, open: Open): AsyncIterable<Buffer> {
  const { id, size } = slot;
  const source = await open(id);
  try {
    if (source.size !== size)
      throw new ExplainedRefusal('conflict', `${id} had ${size} bytes, and now has ${source.size}`);
    slot.modifiedAt = source.modifiedAt;
    for await (const chunk of size > 0 ? chunksOf(source.range(0, size)) : []) {
      slot.crc = crc32(chunk, slot.crc);
      yield chunk;
    }
  } finally {
    source.release?.();
  }
}

async function* streamed(slot: Slot, open: Open): AsyncIterable<Buffer> {
  let isBegun = false;
  for await (const chunk of read(slot, open)) {
    if (!isBegun) yield localHeader(slot);
    isBegun = true;
    yield chunk;
  }
  yield descriptor(slot);
}

async function readWhole(slot: Slot, open: Open): Promise<Buffer[]> {
  const copies: Buffer[] = [];
  for await (const chunk of read(slot, open)) copies.push(Buffer.from(chunk));
  return [localHeader(slot), ...copies];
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
