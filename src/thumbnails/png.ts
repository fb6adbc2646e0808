// Three things that libvips does not do with a PNG: read its gamma, complete a truncated file, and copy it
// without metadata.
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { crc32, createDeflate, createInflateRaw, constants } from 'node:zlib';
import { NOT_INTERLACED, scanlinesOf, type Pass, type Scanline } from './truncated.js';

interface Chunk {
  readonly name: string;
  /** With its length, name and CRC. */
  readonly whole: Buffer;
  readonly data: Buffer;
}

const SIGNATURE_BYTES = 8;
const CHUNK_FRAME_BYTES = 12;
const ZLIB_HEADER_BYTES = 2;
const END_CHUNK = chunkOf('IEND', Buffer.alloc(0));

/** Enough for 1 GB in the usual chunks of 8 KB. A file of empty chunks must not hold up the event loop. */
const MAX_CHUNKS = 2 ** 17;

/** The chunks that decide how a still picture looks. */
const PICTURE_CHUNK = /^(?:IHDR|PLTE|tRNS|IDAT|IEND|gAMA|cHRM|sRGB|iCCP|cICP|sBIT)$/;

const DISPLAY_GAMMA = 2.2;

/** By the header's colour type. */
const CHANNELS = [1, 0, 3, 1, 2, 0, 4];

const ADAM7_PASSES: readonly Pass[] = [
  [0, 0, 8, 8],
  [4, 0, 8, 8],
  [0, 4, 4, 8],
  [2, 0, 4, 4],
  [0, 2, 2, 4],
  [1, 0, 2, 2],
  [0, 1, 1, 2],
];

const ZEROS = Buffer.alloc(65_536);

/** The power that turns the samples into sRGB, by the `gAMA` chunk. Undefined if they need none. */
export function gammaCorrectionOf(png: Buffer): number | undefined {
  let gamma = 0;
  for (const { name, data } of chunksOf(png)) {
    if (name === 'IDAT') break;
    // Each of these outranks gAMA.
    if (name === 'sRGB' || name === 'iCCP' || name === 'cICP') return undefined;
    if (name === 'gAMA' && data.length === 4) gamma = data.readUInt32BE() / 100_000;
  }
  const power = 1 / (gamma * DISPLAY_GAMMA);
  return gamma > 0 && Math.abs(power - 1) > 0.05 ? power : undefined;
}

/** The same pixels, with no text, EXIF or further frames. Undefined if the file's end was not reached. */
export function withoutMetadata(png: Buffer): Buffer | undefined {
  const kept = [...chunksOf(png)].filter(({ name }) => PICTURE_CHUNK.test(name));
  if (kept.at(-1)?.name !== 'IEND') return undefined;
  return Buffer.concat([png.subarray(0, SIGNATURE_BYTES), ...kept.map(({ whole }) => whole)]);
}

/**
 * Fills a truncated PNG up with zeros, and says which rows those are. Its header must have been checked against the limits.
 * libvips can be told to read past the end, but it then fills the rest with whatever its buffers last held.
 */
export async function padIfTruncated(png: Buffer): Promise<{ bytes: Buffer; missing: Scanline[] }> {
  if (png.lastIndexOf(END_CHUNK) >= 0) return { bytes: png, missing: [] };
  const chunks = [...chunksOf(png)];
  const head = chunks.slice(
    0,
    chunks.findIndex(({ name }) => name === 'IDAT'),
  );
  const compressed = Buffer.concat(chunks.filter(({ name }) => name === 'IDAT').map(({ data }) => data));
  const scanlines = scanlinesIn(head[0]!.data);
  const size = scanlines.at(-1)!.end;

  let present = 0;
  async function* padded(): AsyncIterable<Buffer> {
    const inflate = createInflateRaw({ finishFlush: constants.Z_SYNC_FLUSH, chunkSize: ZEROS.length });
    for await (const piece of inflate.end(compressed.subarray(ZLIB_HEADER_BYTES)) as AsyncIterable<Buffer>) {
      yield piece.subarray(0, size - present);
      present += piece.length;
      if (present >= size) return;
    }
    for (let left = size - present; left > 0; left -= ZEROS.length) yield ZEROS.subarray(0, left);
  }
  const data = await pipeline(padded(), createDeflate({ level: 1 }), buffer);
  const bytes = Buffer.concat([
    png.subarray(0, SIGNATURE_BYTES),
    ...head.map(({ whole }) => whole),
    chunkOf('IDAT', data),
    END_CHUNK,
  ]);
  return { bytes, missing: scanlines.filter(({ end }) => end > present) };
}

/** `end` is where a row ends in the inflated data. Each row starts with one byte that names its filter. */
function scanlinesIn(header: Buffer): (Scanline & { end: number })[] {
  const [width, height] = [header.readUInt32BE(0), header.readUInt32BE(4)];
  const bitsPerPixel = header[8]! * CHANNELS[header[9]!]!;
  let end = 0;
  return scanlinesOf(header[12] ? ADAM7_PASSES : NOT_INTERLACED, { width, height }).map(({ pass, y }) => {
    const [left, , across] = pass;
    end += 1 + Math.ceil((Math.ceil((width - left) / across) * bitsPerPixel) / 8);
    return { pass, y, end };
  });
}

/** The last one may be incomplete. */
function* chunksOf(png: Buffer): Iterable<Chunk> {
  for (let at = SIGNATURE_BYTES, count = 0; at + 8 <= png.length && count < MAX_CHUNKS; count++) {
    const length = png.readUInt32BE(at);
    const whole = png.subarray(at, (at += CHUNK_FRAME_BYTES + length));
    const name = whole.toString('latin1', 4, 8);
    yield { name, whole, data: whole.subarray(8, 8 + length) };
    if (name === 'IEND') return;
  }
}

function chunkOf(name: string, data: Buffer): Buffer {
  const chunk = Buffer.alloc(CHUNK_FRAME_BYTES + data.length);
  chunk.writeUInt32BE(data.length);
  chunk.write(name, 4, 'latin1');
  chunk.set(data, 8);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
  return chunk;
}
