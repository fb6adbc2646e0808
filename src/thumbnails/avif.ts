// libvips reads only a still AVIF, so an animated one is turned into a still of its first frame.
// The boxes are those of ISO/IEC 14496-12 (tracks) and 23008-12 (still pictures, called items).

/** `data` leaves out the length and the name. */
interface IsoBox {
  readonly name: string;
  readonly data: Buffer;
}

/** The first frame of one track. */
interface Frame {
  readonly isAlpha: boolean;
  /** Whole boxes that say how to decode it. */
  readonly properties: readonly Buffer[];
  readonly data: Buffer;
}

/** Where an AVIF names its main brand. */
const BRAND_OFFSET = 8;

/** For each level. The boxes that matter come first, and a file of empty boxes must not hold up the event loop. */
const MAX_BOXES = 64;

/** Many boxes start with a version and flags, for which we write zeros. */
const VERSION_BYTES = 4;
const VERSION = Buffer.alloc(VERSION_BYTES);

/** In a track's `av01` box: where its width and height are, and where its own boxes begin. */
const SIZE_OFFSET = 24;
const ENTRY_BYTES = 78;

const ALPHA_TYPE = 'urn:mpeg:mpegB:cicp:systems:auxiliary:alpha\0';

/** Leaves a file that it cannot make sense of to libvips, which then names the fault. */
export function asStillAvif(file: Buffer): Buffer {
  const hasStill = find(find(file, 'meta')?.subarray(VERSION_BYTES), 'pitm') !== undefined;
  const frames = hasStill ? [] : firstFramesOf(file);
  if (frames.length > 0) return stillOf(frames);

  // Most animations also hold their first frame as a still, and libvips refuses only their brand.
  if (file.toString('latin1', BRAND_OFFSET, BRAND_OFFSET + 4) === 'avif') return file;
  const still = Buffer.from(file);
  still.write('avif', BRAND_OFFSET, 'latin1');
  return still;
}

/** The colours, and then the transparency if there is any. */
function firstFramesOf(file: Buffer): Frame[] {
  const frames = boxesIn(find(file, 'moov')).flatMap(({ name, data }) =>
    name === 'trak' ? (firstFrameOf(data, file) ?? []) : [],
  );
  const [colour, alpha] = [frames.find(({ isAlpha }) => !isAlpha), frames.find(({ isAlpha }) => isAlpha)];
  if (!colour) return [];
  return alpha ? [colour, alpha] : [colour];
}

function firstFrameOf(track: Buffer, file: Buffer): Frame | undefined {
  const table = ['mdia', 'minf', 'stbl'].reduce(find, track);
  const entry = find(find(table, 'stsd')?.subarray(VERSION_BYTES + 4), 'av01');
  const sizes = find(table, 'stsz');
  // Of a 64-bit offset only the low half is read, since no original may be that large.
  const start = wordAt(find(table, 'stco'), 8) || wordAt(find(table, 'co64'), 12);
  // One size for every frame, or else a list.
  const length = wordAt(sizes, 4) || wordAt(sizes, 12);
  if (!entry || entry.length < ENTRY_BYTES || length === 0 || start + length > file.length) return undefined;

  const isAlpha = find(find(track, 'tref'), 'auxl') !== undefined;
  const size = words(entry.readUInt16BE(SIZE_OFFSET), entry.readUInt16BE(SIZE_OFFSET + 2));
  const properties = [
    box('ispe', VERSION, size),
    ...['av1C', 'colr'].flatMap((name) => {
      const data = find(entry.subarray(ENTRY_BYTES), name);
      return data ? box(name, data) : [];
    }),
    ...(isAlpha ? [box('auxC', VERSION, Buffer.from(ALPHA_TYPE))] : []),
  ];
  return { isAlpha, properties, data: file.subarray(start, start + length) };
}

/** Each frame becomes an item. Items and their properties are numbered from 1. */
function stillOf(frames: readonly Frame[]): Buffer {
  const forEach = (write: (frame: Frame, item: Buffer) => Buffer[]): Buffer[] =>
    frames.flatMap((frame, index) => write(frame, halfWords(index + 1)));
  const head = (dataAt: number): Buffer => {
    let [offset, property] = [dataAt, 0];
    // An item has one extent, in this file.
    const places = forEach(({ data }, item) => {
      offset += data.length;
      return [item, halfWords(0, 1), words(offset - data.length, data.length)];
    });
    const links = forEach(({ properties }, item) => [
      item,
      Buffer.of(properties.length, ...properties.map(() => ++property)),
    ]);
    const types = forEach((_, item) => [
      box('infe', Buffer.of(2, 0, 0, 0), item, halfWords(0), Buffer.from('av01\0')),
    ]);
    const meta = box(
      'meta',
      VERSION,
      box('hdlr', VERSION, words(0), Buffer.from('pict'), Buffer.alloc(13)),
      box('pitm', VERSION, halfWords(1)),
      // 0x4400 gives offsets and lengths four bytes each.
      box('iloc', VERSION, halfWords(0x4400, frames.length), ...places),
      box('iinf', VERSION, halfWords(frames.length), ...types),
      // Item 2 is the transparency of one other item, which is item 1.
      ...(frames.length > 1 ? [box('iref', VERSION, box('auxl', halfWords(2, 1, 1)))] : []),
      box(
        'iprp',
        box('ipco', ...frames.flatMap(({ properties }) => properties)),
        box('ipma', VERSION, words(frames.length), ...links),
      ),
    );
    return Buffer.concat([box('ftyp', Buffer.from('avif\0\0\0\0avifmif1miaf')), meta]);
  };
  // The head holds the offsets of the data that follows it, so it is written once to learn its length.
  return Buffer.concat([head(head(0).length + 8), box('mdat', ...frames.map(({ data }) => data))]);
}

function boxesIn(bytes: Buffer = Buffer.alloc(0)): IsoBox[] {
  const boxes: IsoBox[] = [];
  for (let at = 0; at + 8 <= bytes.length && boxes.length < MAX_BOXES;) {
    // A length of 1 means that a 64-bit length follows the name, and 0 means the rest.
    const stated = bytes.readUInt32BE(at);
    const [length, skip] = stated === 1 ? [wordAt(bytes, at + 12), 16] : [stated || bytes.length - at, 8];
    if (length < skip) break;
    const name = bytes.toString('latin1', at + 4, at + 8);
    boxes.push({ name, data: bytes.subarray(at + skip, (at += length)) });
  }
  return boxes;
}

function find(bytes: Buffer | undefined, name: string): Buffer | undefined {
  return boxesIn(bytes).find((each) => each.name === name)?.data;
}

/** 0 if it is not there. */
function wordAt(bytes: Buffer | undefined, at: number): number {
  return bytes && at + 4 <= bytes.length ? bytes.readUInt32BE(at) : 0;
}

function box(name: string, ...parts: Buffer[]): Buffer {
  const whole = Buffer.concat([words(0), Buffer.from(name), ...parts]);
  whole.writeUInt32BE(whole.length);
  return whole;
}

function words(...values: number[]): Buffer {
  return halfWords(...values.flatMap((value) => [value >>> 16, value]));
}

function halfWords(...values: number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [value >> 8, value]));
}
