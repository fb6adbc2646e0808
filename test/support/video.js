// Makes an MP4 with no encoder. Each frame is uncompressed H.264 (I_PCM), and shows its own number in stripes.
export const [WIDTH, HEIGHT, FRAMES_PER_SECOND] = [160, 128, 10];
/** A macroblock wide. White is a set bit, with the lowest on the left. */
export const STRIPE = 16;
const [COLUMNS, ROWS] = [WIDTH / STRIPE, HEIGHT / STRIPE];

/** An Exp-Golomb code (H.264 section 9.1), as a string of bits. */
const ue = (number) => (number + 1).toString(2).replace(/.+/, (bits) => '0'.repeat(bits.length - 1) + bits);
/** Strings of bits, padded with zeros to whole bytes. */
const packed = (...fields) =>
  Buffer.from(
    fields
      .join('')
      .match(/.{1,8}/g)
      .map((byte) => parseInt(byte.padEnd(8, '0'), 2)),
  );

// Section 7.3.2: Constrained Baseline at level 3, frames shown in the order they are decoded, and no options.
const SEQUENCE_PARAMETERS = Buffer.concat([
  Buffer.of(0x67, 66, 0xc0, 30),
  packed(ue(0), ue(0), ue(2), ue(1), '0', ue(COLUMNS - 1), ue(ROWS - 1), '1100', '1'),
]);
const PICTURE_PARAMETERS = Buffer.concat([
  Buffer.of(0x68),
  packed(ue(0), ue(0), '00', ue(0), ue(0), ue(0), '000', ue(0), ue(0), ue(0), '000', '1'),
]);

/** One IDR slice (section 7.3.3) after its length. No sample is 0, so no start code needs escaping. */
function frame(number) {
  const sliceHeader = [ue(0), ue(7), ue(0), '0000', ue(number % 2), '00', ue(0)];
  const pcm = ue(25);
  const [first, later] = [packed(...sliceHeader, pcm), packed(pcm)];
  const [black, white] = [16, 235].map((luma) => Buffer.alloc(384, 128).fill(luma, 0, 256));
  const macroblocks = Array.from({ length: COLUMNS * ROWS }, (_, index) => [
    index === 0 ? first : later,
    (number >> (index % COLUMNS)) & 1 ? white : black,
  ]);
  const unit = Buffer.concat([Buffer.of(0x65), ...macroblocks.flat(), packed('1')]);
  return Buffer.concat([u32(unit.length), unit]);
}

const u16 = (...numbers) => Buffer.from(Uint16Array.from(numbers).buffer).swap16();
const u32 = (...numbers) => Buffer.from(Uint32Array.from(numbers).buffer).swap32();
const zeros = (length) => Buffer.alloc(length);
const IDENTITY = u32(0x10000, 0, 0, 0, 0x10000, 0, 0, 0, 0x40000000);

/** ISO/IEC 14496-12. */
function box(type, ...parts) {
  const content = Buffer.concat(parts);
  return Buffer.concat([u32(8 + content.length), Buffer.from(type), content]);
}

function sampleTable(frames, firstOffset) {
  const decoderSetup = box(
    'avcC',
    Buffer.of(1, ...SEQUENCE_PARAMETERS.subarray(1, 4), 0xff, 0xe1),
    ...[u16(SEQUENCE_PARAMETERS.length), SEQUENCE_PARAMETERS],
    ...[Buffer.of(1), u16(PICTURE_PARAMETERS.length), PICTURE_PARAMETERS],
  );
  const picture = [u16(WIDTH, HEIGHT), u32(72 << 16, 72 << 16, 0), u16(1), zeros(32), u16(24, -1)];
  return box(
    'stbl',
    box('stsd', u32(0, 1), box('avc1', zeros(6), u16(1), zeros(16), ...picture, decoderSetup)),
    box('stts', u32(0, 1, frames.length, 1)),
    box('stsc', u32(0, 1, 1, frames.length, 1)),
    box('stsz', u32(0, 0, frames.length, ...frames.map(({ length }) => length))),
    box('stco', u32(0, 1, firstOffset)),
  );
}

function index(frames, firstOffset) {
  const duration = u32(0, 0, 0, FRAMES_PER_SECOND, frames.length);
  const media = box(
    'mdia',
    box('mdhd', duration, u16(0x55c4, 0)),
    box('hdlr', zeros(8), Buffer.from('vide'), zeros(13)),
    box(
      'minf',
      box('vmhd', u32(1, 0, 0)),
      box('dinf', box('dref', u32(0, 1), box('url ', u32(1)))),
      sampleTable(frames, firstOffset),
    ),
  );
  const track = [u32(3, 0, 0, 1, 0, frames.length), zeros(16), IDENTITY, u32(WIDTH << 16, HEIGHT << 16)];
  return box(
    'moov',
    box('mvhd', duration, u32(0x10000), u16(0x100), zeros(10), IDENTITY, zeros(24), u32(2)),
    box('trak', box('tkhd', ...track), media),
  );
}

/** About 300 KB a second. The index comes first, so a player needs a range only to seek. */
export function makeVideo(seconds) {
  const frames = Array.from({ length: seconds * FRAMES_PER_SECOND }, (_, number) => frame(number));
  const type = box('ftyp', Buffer.from('isom'), u32(0), Buffer.from('isomavc1'));
  const firstOffset = type.length + index(frames, 0).length + 8;
  return Buffer.concat([type, index(frames, firstOffset), box('mdat', ...frames)]);
}
