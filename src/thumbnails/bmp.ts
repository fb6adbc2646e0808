// Windows and OS/2 bitmaps, and the icons that hold them. libvips as sharp ships it reads neither.
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { sniff, type Picture } from './formats.js';
import { PIXELS_PER_BATCH, someRow } from './rows.js';

/** A bitmap whose header has been read. Nothing is allocated for its pixels until `decode` is called. */
export interface Bitmap {
  readonly width: number;
  readonly height: number;
  readonly bitsPerPixel: number;
  /** Gives RGBA, from the top row down. What the file lacks is transparent. */
  decode(): Promise<Pixels>;
}

export interface Pixels {
  readonly rgba: Buffer;
  readonly isOpaque: boolean;
}

interface Layout extends Omit<Bitmap, 'decode'> {
  readonly isTopDown: boolean;
  readonly isRunLength: boolean;
  /** Red, green, blue and alpha, for 16 bits and more. */
  readonly masks: readonly number[];
  readonly palette: Uint32Array;
  /** From the first pixel to the end of the file. */
  readonly data: Buffer;
  /** An icon's pixels are followed by one bit each that says whether it is transparent. */
  readonly isIcon: boolean;
}

const FILE_HEADER_BYTES = 14;
const CORE_HEADER_BYTES = 12;
const INFO_HEADER_BYTES = 40;
const ICON_ENTRY_BYTES = 16;

const Compression = { none: 0, rle8: 1, rle4: 2, bitFields: 3, jpeg: 4, png: 5, alphaBitFields: 6 } as const;

/** Pixels are written as little-endian words, so that their bytes are in the order R, G, B, A. */
const OPAQUE = 0xff000000;

/** A BMP may be only a wrapper around another picture. @throws Error if the header makes no sense. */
export function readBmp(file: Buffer): Bitmap | Picture {
  // OS/2 may put an array header first, and its offsets still count from the start of the file.
  const start = file.toString('latin1', 0, 2) === 'BA' ? FILE_HEADER_BYTES : 0;
  requireLength(file, start + FILE_HEADER_BYTES);
  return readBitmap(file, start + FILE_HEADER_BYTES, file.readUInt32LE(start + 10) || undefined, false);
}

/** The largest picture of an icon file. @throws Error if the header makes no sense. */
export function readIcon(file: Buffer): Bitmap | Picture {
  requireLength(file, 6);
  const count = Math.max(1, file[4]!);
  requireLength(file, 6 + count * ICON_ENTRY_BYTES);
  const [largest] = Array.from({ length: count }, (_, index) => 6 + index * ICON_ENTRY_BYTES)
    .map((at) => ({
      area: (file[at] || 256) * (file[at + 1] || 256),
      depth: file.readUInt16LE(at + 6),
      offset: file.readUInt32LE(at + 12),
    }))
    .sort((a, b) => b.area - a.area || b.depth - a.depth);
  const bytes = file.subarray(largest!.offset);
  return sniff(bytes) === 'png' ? { format: 'png', bytes } : readBitmap(bytes, 0, undefined, true);
}

/** Without `dataAt`, the pixels follow the palette. */
function readBitmap(file: Buffer, at: number, dataAt: number | undefined, isIcon: boolean): Bitmap | Picture {
  requireLength(file, at + CORE_HEADER_BYTES);
  const size = file.readUInt32LE(at);
  const isCore = size === CORE_HEADER_BYTES;
  if (!isCore && (size < 16 || size > 124)) throw new Error(`no bitmap has a header of ${size} bytes`);
  requireLength(file, at + size);
  // OS/2 2.x may end its header after any field, and has its own meanings for compressions 3 and 4.
  const isOs2 = ![INFO_HEADER_BYTES, 52, 56, 108, 124].includes(size);
  const field = (offset: number): number => (offset + 4 <= size ? file.readUInt32LE(at + offset) : 0);

  const width = isCore ? file.readUInt16LE(at + 4) : field(4) | 0;
  const signedHeight = isCore ? file.readUInt16LE(at + 6) : field(8) | 0;
  const height = Math.floor(Math.abs(signedHeight) / (isIcon ? 2 : 1));
  const bitsPerPixel = file.readUInt16LE(at + (isCore ? 10 : 14));
  const compression = field(16);
  if (width < 1 || height < 1) throw new Error(`the bitmap is ${width}x${height}`);

  const isRle24 = compression === Compression.jpeg && bitsPerPixel === 24;
  if (!isRle24 && (compression === Compression.jpeg || compression === Compression.png)) {
    const bytes = file.subarray(dataAt ?? at + size);
    const format = sniff(bytes);
    if (format === 'jpeg' || format === 'png') return { format, bytes };
  }
  if (!isRle24 && !depthsFor(compression).includes(bitsPerPixel))
    throw new Error(`a bitmap of ${bitsPerPixel} bits with compression ${compression} is not supported`);

  const hasMasks = compression === Compression.bitFields || compression === Compression.alphaBitFields;
  const maskCount = hasMasks ? (compression === Compression.bitFields ? 3 : 4) : 0;
  const paletteAt = at + Math.max(size, hasMasks ? INFO_HEADER_BYTES + maskCount * 4 : 0);
  requireLength(file, paletteAt);
  const mask = (index: number): number => file.readUInt32LE(at + INFO_HEADER_BYTES + index * 4);
  const usualMasks = bitsPerPixel === 16 ? [0x7c00, 0x3e0, 0x1f] : [0xff0000, 0xff00, 0xff];
  const hasAlphaMask = maskCount === 4 || (size >= 56 && !isOs2 && bitsPerPixel !== 24);
  const alphaMask = hasAlphaMask ? mask(3) : isIcon && bitsPerPixel === 32 ? OPAQUE : 0;

  const entryBytes = isCore ? 3 : 4;
  const colours = bitsPerPixel > 8 ? 0 : Math.min(field(32) || Infinity, 2 ** bitsPerPixel);
  const pixelsAt = dataAt ?? paletteAt + colours * entryBytes;
  requireLength(file, pixelsAt + 1);

  const layout: Layout = {
    width,
    height,
    bitsPerPixel,
    isTopDown: signedHeight < 0,
    isRunLength: isRle24 || compression === Compression.rle8 || compression === Compression.rle4,
    masks: [...(hasMasks ? [0, 1, 2].map(mask) : usualMasks), alphaMask],
    palette: readPalette(file.subarray(paletteAt, pixelsAt), colours, entryBytes),
    data: file.subarray(pixelsAt),
    isIcon,
  };
  return { width, height, bitsPerPixel, decode: () => decode(layout) };
}

function depthsFor(compression: number): number[] {
  switch (compression) {
    case Compression.none:
      return [1, 2, 4, 8, 16, 24, 32];
    case Compression.rle8:
      return [8];
    case Compression.rle4:
      return [4];
    case Compression.bitFields:
    case Compression.alphaBitFields:
      return [16, 32];
    default:
      return [];
  }
}

function requireLength(file: Buffer, length: number): void {
  if (file.length < length) throw new Error('the bitmap ends before its first pixel');
}

/** An index past the end of the palette is black, as in browsers. */
function readPalette(table: Buffer, colours: number, entryBytes: number): Uint32Array {
  const palette = new Uint32Array(256).fill(OPAQUE);
  for (let index = 0; index < colours && (index + 1) * entryBytes <= table.length; index++)
    palette[index] = bgrAt(table, index * entryBytes);
  return palette;
}

function bgrAt(bytes: Buffer, at: number): number {
  return OPAQUE | (bytes[at]! << 16) | (bytes[at + 1]! << 8) | bytes[at + 2]!;
}

function indexAt(bytes: Buffer, start: number, x: number, bits: number): number {
  const bit = x * bits;
  return (bytes[start + (bit >> 3)]! >> (8 - bits - (bit & 7))) & ((1 << bits) - 1);
}

function strideOf(width: number, bits: number): number {
  return Math.ceil((width * bits) / 32) * 4;
}

async function decode(layout: Layout): Promise<Pixels> {
  const { width, height, isTopDown } = layout;
  const pixels = new Uint32Array(width * height);
  const rowAt = (y: number): Uint32Array => {
    const start = (isTopDown ? y : height - 1 - y) * width;
    return pixels.subarray(start, start + width);
  };
  const isOpaque = await (layout.isRunLength ? decodeRuns : decodeRows)(layout, rowAt);
  return { rgba: Buffer.from(pixels.buffer), isOpaque };
}

/** Gives whether every pixel is opaque. */
async function decodeRows(layout: Layout, rowAt: (y: number) => Uint32Array): Promise<boolean> {
  const { width, height, bitsPerPixel: bits, palette, data, masks } = layout;
  const stride = strideOf(width, bits);
  const rows = Math.min(height, Math.ceil(data.length / stride));
  const lengthOf = (y: number): number =>
    Math.min(width, Math.floor(((data.length - y * stride) * 8) / bits));
  const wordAt = (start: number, x: number): number =>
    bits === 16 ? data.readUInt16LE(start + x * 2) : data.readInt32LE(start + x * 4);

  // Many programs declare an alpha channel and leave it all zeros, which browsers show as opaque.
  const usesAlpha =
    bits >= 16 &&
    masks[3] !== 0 &&
    (await someRow(rows, width, (y) => {
      for (let x = lengthOf(y); x-- > 0;) if (wordAt(y * stride, x) & masks[3]!) return true;
      return false;
    }));
  const [red, green, blue, alpha] = masks.map(channelReader) as [Channel, Channel, Channel, Channel];
  const colourAt = (start: number, x: number): number => {
    if (bits <= 8) return palette[indexAt(data, start, x, bits)]!;
    if (bits === 24) return bgrAt(data, start + x * 3);
    const word = wordAt(start, x);
    return (usesAlpha ? alpha(word) << 24 : OPAQUE) | (blue(word) << 16) | (green(word) << 8) | red(word);
  };

  let common = lengthOf(height - 1) === width ? OPAQUE : 0;
  await someRow(rows, width, (y) => {
    const [row, start, length] = [rowAt(y), y * stride, lengthOf(y)];
    const maskStart = height * stride + y * strideOf(width, 1);
    const isMasked = layout.isIcon && !usesAlpha && maskStart < data.length;
    for (let x = 0; x < length; x++)
      common &= row[x] = isMasked && indexAt(data, maskStart, x, 1) ? 0 : colourAt(start, x);
  });
  return common >>> 24 === 0xff;
}

type Channel = (word: number) => number;

/** Makes the function that takes a mask's bits from a pixel and scales them to 0 to 255. */
function channelReader(mask: number): Channel {
  if (mask === 0) return () => 0;
  const shift = 31 - Math.clz32(mask & -mask);
  const scale = 255 / (mask >>> shift);
  return (word) => (((word & mask) >>> shift) * scale + 0.5) | 0;
}

/**
 * Gives whether the picture is opaque, which it is unless the file ends early. Skipped pixels are then black,
 * as in Chromium.
 */
async function decodeRuns(layout: Layout, rowAt: (y: number) => Uint32Array): Promise<boolean> {
  const { width, height, bitsPerPixel: bits, palette, data } = layout;
  let [at, x, y, work] = [0, 0, 0, 0];
  let row = rowAt(0);
  const paint = (count: number, start: number, period: number): void => {
    for (let index = 0; index < count && x < width; index++) {
      const place = index % period;
      row[x++] = bits === 24 ? bgrAt(data, start + place * 3) : palette[indexAt(data, start, place, bits)]!;
    }
    work += count;
  };

  while (at + 2 <= data.length && y < height) {
    const [count, code] = [data[at]!, data[at + 1]!];
    if (count > 0) {
      // A run repeats one colour, or with 4 bits two alternately.
      paint(count, at + 1, bits === 4 ? 2 : 1);
      at += bits === 24 ? 4 : 2;
    } else if (code > 2) {
      // That many pixels follow as they are, padded to an even number of bytes.
      paint(code, at + 2, code);
      at += 2 + Math.ceil((code * bits) / 16) * 2;
    } else if (code === 1) {
      return true;
    } else {
      // 0 ends the row, and 2 moves on by the next two bytes.
      [x, y] = code === 0 ? [0, y + 1] : [x + (data[at + 2] ?? 0), y + (data[at + 3] ?? 0)];
      at += code === 0 ? 2 : 4;
      if (y < height) row = rowAt(y);
    }
    if (++work >= PIXELS_PER_BATCH) {
      work = 0;
      await yieldToEventLoop();
    }
  }
  return y >= height || (y === height - 1 && x >= width);
}
