import { crc32, deflateSync } from 'node:zlib';
import fc from 'fast-check';
import sharp from 'sharp';
import t from 'tap';
import { asStillAvif } from '../../dist/thumbnails/avif.js';
import { readBmp, readIcon } from '../../dist/thumbnails/bmp.js';
import { holds } from '../support/property.js';
import { Site } from '../support/site.js';
import { BLUE, colourAt, describe, halves, isNear, RED } from './pictures.js';

const ANY_SIZE = { 'edge.thumbnail.max_side': 1000 };
const site = new Site(t);
const edge = await site.serve(ANY_SIZE);
/** Every file is named .jpg, whatever it is. */
const thumbnailOf = (data, query = 'w=32', server = edge) =>
  server.get(`${site.add({ data, extension: 'jpg' }).id}?${query}`);

const words = (...values) => Buffer.from(Int32Array.from(values).buffer);
const bgr = (colour) => colour.toReversed();
const small = () => halves({ width: 64, height: 48 });

/** `row` gives the bytes of each row, unless the whole `data` is given. `table` holds the palette or the masks. */
function bitmap({ width = 64, height = 48, bits, compression = 0, table = [], row, data }) {
  const header = words(40, width, height, 1 + (bits << 16), compression, 0, 0, 0, 0, 0);
  data ??= Array.from({ length: Math.abs(height) }, (_, y) => row(y)).flat(3);
  const start = 54 + table.length;
  return Buffer.concat([
    Buffer.from('BM'),
    words(0, 0, start),
    header,
    Buffer.from(table),
    Buffer.from(data),
  ]);
}
const twoHalves =
  (left, right, count = 32) =>
  () => [Array(count).fill(left), Array(count).fill(right)];
const PALETTE = [...bgr(RED), 0, ...bgr(BLUE), 0];
const BITMAPS = {
  '24 bits': bitmap({ bits: 24, row: twoHalves(bgr(RED), bgr(BLUE)) }),
  '32 bits with an unused alpha': bitmap({ bits: 32, row: twoHalves([...bgr(RED), 0], [...bgr(BLUE), 0]) }),
  '16 bits': bitmap({
    bits: 16,
    compression: 3,
    table: words(0xf800, 0x7e0, 0x1f),
    row: twoHalves([0xe4, 0xd8], [0xfb, 0x20]),
  }),
  '8 bits': bitmap({ bits: 8, table: PALETTE, row: twoHalves(0, 1) }),
  '4 bits': bitmap({ bits: 4, table: PALETTE, row: twoHalves(0, 0x11, 16) }),
  '1 bit': bitmap({ bits: 1, table: PALETTE, row: twoHalves(0, 0xff, 4) }),
  RLE8: bitmap({
    bits: 8,
    compression: 1,
    table: PALETTE,
    row: () => [32, 0, 0, 3, 1, 1, 1, 0, 29, 1, 0, 0],
  }),
  RLE4: bitmap({ bits: 4, compression: 2, table: PALETTE, row: () => [32, 0, 32, 0x11, 0, 0] }),
};

function pngChunk(name, data) {
  const body = Buffer.concat([Buffer.from(name), data]);
  return Buffer.concat([words(data.length).reverse(), body, words(crc32(body)).reverse()]);
}
const withChunkAt = (png, at, chunk) => Buffer.concat([png.subarray(0, at), chunk, png.subarray(at)]);
const AFTER_HEADER = 33;

/** Seeded marks in a few colours, which compress far better than anything blended from them. */
function speckles(width, height, colours) {
  let seed = 7;
  const pixels = Buffer.alloc(width * height * 3, 255);
  for (let at = 0; at < width * height; at++) {
    seed = (seed * 48271) % 0x7fffffff;
    const index = (seed >> 8) % (colours - 1);
    if (seed % 4 === 0) pixels.set([index * 53, index * 101, index * 197], at * 3);
  }
  return sharp(pixels, { raw: { width, height, channels: 3 } });
}

async function hasHalves(t, reply, wanted, title, y = 0.5) {
  t.equal(await describe(reply), wanted, title);
  const colours = [await colourAt(reply.body, 0.2, y), await colourAt(reply.body, 0.8, y)];
  t.ok(isNear(colours[0], RED, 14) && isNear(colours[1], BLUE, 14), `${title}: ${colours.join(' and ')}`);
}

t.test('BMP, ICO, TIFF and AVIF are known by their bytes', async (t) => {
  for (const [title, data] of Object.entries(BITMAPS))
    await hasHalves(t, await thumbnailOf(data), `${data[28] > 8 ? 'jpeg' : 'png'} 32x24`, title);
  for (const [height, top] of [
    [48, BLUE],
    [-48, RED],
  ]) {
    const data = bitmap({ height, bits: 24, row: (y) => Array(64).fill(bgr(y < 24 ? RED : BLUE)) });
    t.ok(isNear(await colourAt((await thumbnailOf(data)).body, 0.5, 0.1), top), `a height of ${height}`);
  }
  const png = await small().png().toBuffer();
  const icon = Buffer.concat([
    Buffer.of(0, 0, 1, 0, 1, 0, 64, 48, 0, 0, 1, 0, 32, 0),
    words(png.length, 22),
    png,
  ]);
  await hasHalves(t, await thumbnailOf(icon), 'png 32x24', 'ICO');
  await hasHalves(
    t,
    await thumbnailOf(await halves().tiff({ compression: 'lzw' }).toBuffer()),
    'jpeg 32x24',
    'TIFF',
  );
  const avif = await small().avif({ effort: 0, quality: 90 }).toBuffer();
  await hasHalves(t, await thumbnailOf(avif), 'avif 32x24', 'AVIF');
  avif.write('avis', 8);
  await hasHalves(t, await thumbnailOf(avif), 'avif 32x24', 'the brand of an animated AVIF');
});

const isoBox = (name, ...parts) => {
  const data = Buffer.concat(parts);
  return Buffer.concat([words(data.length + 8).reverse(), Buffer.from(name), data]);
};
const bigWords = (...values) => words(...values).swap32();

/** An animated AVIF of one 64x48 frame, with no still picture. A second image is its transparency. */
async function avifOfTracks(...images) {
  const stills = await Promise.all(images.map((image) => image.avif({ effort: 0, quality: 90 }).toBuffer()));
  const brands = isoBox('ftyp', Buffer.from('avis\0\0\0\0avismsf1'));
  const frames = stills.map((still) => still.subarray(still.indexOf('mdat') + 4));
  const tracks = stills.map((still, index) => {
    const at = still.indexOf('av1C') - 4;
    const entry = Buffer.concat([Buffer.alloc(24), Buffer.of(0, 64, 0, 48)], 78);
    const table = isoBox(
      'stbl',
      isoBox('stsd', bigWords(0, 1), isoBox('av01', entry, still.subarray(at, at + still.readUInt32BE(at)))),
      isoBox('stsz', bigWords(0, 0, 1, frames[index].length)),
      isoBox('stco', bigWords(0, 1, brands.length + 8 + index * frames[0].length)),
    );
    const link = index === 0 ? [] : [isoBox('tref', isoBox('auxl', bigWords(1)))];
    return isoBox('trak', ...link, isoBox('mdia', isoBox('minf', table)));
  });
  return Buffer.concat([brands, isoBox('mdat', ...frames), isoBox('moov', ...tracks.reverse())]);
}

t.test('an animated AVIF that has no still picture gives its first frame', async (t) => {
  const opaque = await avifOfTracks(small());
  await hasHalves(t, await thumbnailOf(opaque), 'avif 32x24', 'opaque');
  const mask = await halves({ width: 64, height: 48, alpha: true }).extractChannel(3).png().toBuffer();
  const transparent = await avifOfTracks(small(), sharp(mask));
  const { body } = await thumbnailOf(transparent, 'w=32&format=png');
  t.ok(isNear(await colourAt(body, 0.2, 0.5), [...RED, 255], 14), 'the left is red');
  t.ok((await colourAt(body, 0.8, 0.5))[3] < 8, 'the right is transparent');

  const fewPixels = await site.serve({ ...ANY_SIZE, 'edge.thumbnail.max_pixels': 3000 });
  t.match(String((await thumbnailOf(opaque, 'w=32', fewPixels)).body), /64x48.*max_pixels/);
  t.equal((await thumbnailOf(opaque.subarray(0, -2))).status, 415, 'one that is truncated');
  t.doesNotThrow(() => {
    for (let at = 12; at < transparent.length; at++) {
      asStillAvif(transparent.subarray(0, at));
      for (const value of [0, 1, 255]) asStillAvif(Buffer.from(transparent).fill(value, at, at + 1));
    }
  }, 'any damage is left for the decoder to name');
});

t.test('the limits hold for each of them', async (t) => {
  const fewPixels = await site.serve({ ...ANY_SIZE, 'edge.thumbnail.max_pixels': 3000 });
  const fewBytes = await site.serve({ ...ANY_SIZE, 'edge.thumbnail.max_file_size': '1KB' });
  const [tiff, avif] = [await small().tiff().toBuffer(), await small().avif({ effort: 0 }).toBuffer()];
  for (const data of [BITMAPS.RLE8, tiff, avif]) {
    t.match(String((await thumbnailOf(data, 'w=32', fewPixels)).body), /64x48.*max_pixels/);
    t.match(String((await thumbnailOf(Buffer.concat([data], 5000), 'w=32', fewBytes)).body), /max_file_size/);
  }
  const vast = bitmap({ width: 60_000, height: 60_000, bits: 8, compression: 1, data: [0, 1] });
  t.equal((await thumbnailOf(vast)).status, 422);
  const tiny = await halves({ width: 8, height: 8 }).png().toBuffer();
  t.match(String((await thumbnailOf(tiny, 'w=99&h=99&fit=pad', fewPixels)).body), /padded picture is 99x99/);
});

t.test('a bitmap with any bytes changed is decoded, or refused in words', async (t) => {
  const changes = fc.array(fc.tuple(fc.nat(70), fc.nat(255)), { maxLength: 4 });
  const files = fc.constantFrom(...Object.values(BITMAPS));
  await holds(
    t,
    fc.asyncProperty(files, changes, fc.nat(700), fc.boolean(), async (file, changes, length, isIcon) => {
      const bytes = Buffer.from(file);
      for (const [at, value] of changes) bytes[at] = value;
      const directory = Buffer.concat([Buffer.of(0, 0, 1, 0, 1, 0), words(0, 0, 0, 22 + 14)]);
      let read;
      try {
        const cut = bytes.subarray(0, length);
        read = isIcon ? readIcon(Buffer.concat([directory, cut])) : readBmp(cut);
      } catch (error) {
        return error.constructor === Error && /bitmap/.test(error.message);
      }
      const area = read.width * read.height;
      return area > 100_000 || (await read.decode()).rgba.length === area * 4;
    }),
  );
});

t.test('a picture that lacks its last bytes shows what it has', async (t) => {
  for (const [format, options] of [
    ['jpeg', {}],
    ['jpeg', { progressive: true }],
    ['png', { compressionLevel: 0 }],
    ['png', { compressionLevel: 0, progressive: true }],
    ['png', { compressionLevel: 0, colours: 4 }],
    ['gif', {}],
  ]) {
    const data = await halves({ width: 322, height: 241 }).toFormat(format, options).toBuffer();
    for (const missing of [1, 13, 60]) {
      const title = `${format} ${JSON.stringify(options)} less ${missing}`;
      await hasHalves(t, await thumbnailOf(data.subarray(0, -missing)), `${format} 32x24`, title, 0.1);
    }
  }
  const png = await halves({ height: 1280 }).png({ compressionLevel: 0 }).toBuffer();
  const { body } = await thumbnailOf(png.subarray(0, png.length / 2), 'w=100');
  for (const y of [0.6, 0.7, 0.8, 0.9])
    t.strictSame(await colourAt(body, 0.2, y), [0, 0, 0, 0], 'the rest is transparent, and not old memory');

  const interlaced = await halves().png({ compressionLevel: 0, progressive: true }).toBuffer();
  const cut = await thumbnailOf(interlaced.subarray(0, interlaced.length / 5));
  await hasHalves(t, cut, 'png 32x24', 'the first passes of an interlaced PNG fill it', 0.9);
  const gif = await speckles(300, 300, 16).gif({ progressive: true, effort: 1 }).toBuffer();
  const filled = await thumbnailOf(gif.subarray(0, gif.length / 4));
  t.ok((await sharp(filled.body).stats()).isOpaque, 'and so do those of a GIF');
  const skipping = bitmap({ bits: 8, compression: 1, table: PALETTE, row: () => [32, 0, 0, 0] });
  const skipped = await colourAt((await thumbnailOf(skipping)).body, 0.8, 0.5);
  t.strictSame(skipped, [0, 0, 0, 255], 'the pixels that a complete RLE bitmap skips are black');

  const tiff = await speckles(300, 300, 16).tiff({ compression: 'lzw' }).toBuffer();
  t.equal((await thumbnailOf(tiff.fill(255, 2000, 9000))).status, 415, 'a damaged TIFF');
});

t.test('an animation is kept by a setting, up to a limit', async (t) => {
  const limit = { 'edge.thumbnail.animated': true, 'edge.thumbnail.max_animated_pixels': 2 * 64 * 48 };
  const animating = await site.serve({ ...ANY_SIZE, ...limit, 'edge.thumbnail.auto_formats': 'avif' });
  const [first, second] = [await small().png().toBuffer(), await small().flop().png().toBuffer()];
  const animation = (format, frames) =>
    sharp(frames, { join: { animated: true } })
      .toFormat(format, { delay: [50, 300, 50].slice(0, frames.length), loop: 3, lossless: true })
      .toBuffer();
  const framesOf = async ({ body }) => (await sharp(body).metadata()).pages ?? 1;

  for (const format of ['gif', 'webp']) {
    const data = await animation(format, [first, second]);
    for (const [query, wanted] of [
      ['w=32', `${format} 32x24`],
      ['w=20&h=20&fit=cover', `${format} 20x20`],
      ['w=40&h=40&fit=pad', `${format} 40x40`],
      ['format=webp', 'webp 64x48'],
    ]) {
      const reply = await animating.get(`${site.add({ data }).id}?${query}`, { accept: 'image/avif' });
      await hasHalves(t, reply, wanted, `${format} ${query}`);
      t.match(await sharp(reply.body).metadata(), { pages: 2, delay: [50, 300], loop: 3 });
      const last = await sharp(reply.body, { page: 1 }).png().toBuffer();
      t.ok(isNear(await colourAt(last, 0.2, 0.5), BLUE, 14));
    }
    t.equal(await framesOf(await thumbnailOf(data, 'w=999')), 1, 'off by default');
    t.equal(await describe(await thumbnailOf(data, 'w=32&format=png', animating)), 'png 32x24');
    const long = await animation(format, [first, second, first]);
    t.equal(await framesOf(await thumbnailOf(long, 'w=32', animating)), 1, 'over the limit');
  }
  for (const [count, wanted] of [
    [1000, 1000],
    [1001, 1],
  ]) {
    const raw = { width: 1, height: count, pageHeight: 1, channels: 1 };
    const pixels = Buffer.alloc(count, Buffer.of(0, 255));
    const blinking = await sharp(pixels, { raw }).gif({ effort: 1 }).toBuffer();
    t.equal(await framesOf(await thumbnailOf(blinking, 'w=1', animating)), wanted, `${count} tiny frames`);
  }
});

t.test('a thumbnail is not heavier than its original', async (t) => {
  for (const [format, colours, options] of [
    ['png', 2, { colours: 2, effort: 1 }],
    ['png', 16, { colours: 16, effort: 1 }],
    ['png', 200, { palette: true, effort: 1 }],
    ['png', 16, { compressionLevel: 9 }],
    ['gif', 16, { colours: 16, effort: 1 }],
    ['jpeg', 200, { quality: 25 }],
    ['webp', 200, { quality: 25 }],
    ['webp', 4, { lossless: true }],
  ]) {
    const data = await speckles(240, 120, colours).toFormat(format, options).toBuffer();
    for (const width of [160, 220, 240]) {
      const reply = await thumbnailOf(data, `w=${width}`);
      const title = `${format} ${JSON.stringify(options)} at ${width}`;
      t.equal(await describe(reply), `${format} ${width}x${width / 2}`, title);
      t.ok(reply.body.length <= data.length, `${title}: ${reply.body.length} from ${data.length}`);
    }
  }
});

t.test('flat artwork of a few hundred bytes stays light', async (t) => {
  const pixels = await speckles(30, 30, 2).threshold().png().toBuffer();
  const code = () => sharp(pixels).resize(450, 450, { kernel: 'nearest' });
  const png = await code().png({ colours: 2, effort: 1, compressionLevel: 9 }).toBuffer();
  for (const data of [png, await code().webp({ lossless: true }).toBuffer()]) {
    const { body } = await thumbnailOf(data, 'w=400');
    t.ok(body.length < data.length * 1.5, `${body.length} from ${data.length}`);
  }
  const tiff = await code().tiff({ compression: 'deflate' }).toBuffer();
  const reply = await thumbnailOf(tiff, 'w=400');
  t.strictSame([await describe(reply), reply.body.length <= tiff.length], ['png 400x400', true]);

  const negotiating = await site.serve({ ...ANY_SIZE, 'edge.thumbnail.auto_formats': 'webp' });
  const jpeg = await speckles(240, 120, 200).jpeg({ quality: 25 }).toBuffer();
  const { body } = await negotiating.get(`${site.add({ data: jpeg }).id}?w=500`, { accept: 'image/webp' });
  t.ok(body.equals(jpeg), 'the original is sent in place of a heavier WebP of the same size');
});

t.test('an original that is sent as its own thumbnail loses its metadata', async (t) => {
  const png = await speckles(240, 120, 16).png({ compressionLevel: 9 }).toBuffer();
  const noted = withChunkAt(png, png.length - 12, pngChunk('tEXt', Buffer.from('Place\0private')));
  const { body } = await thumbnailOf(noted, 'w=500');
  t.notOk(body.includes('private'));
  t.ok((await sharp(body).raw().toBuffer()).equals(await sharp(png).raw().toBuffer()));
  const photo = speckles(240, 120, 200).withExif({ IFD0: { Artist: 'private' } });
  t.notOk(
    (await thumbnailOf(await photo.jpeg({ quality: 25 }).toBuffer(), 'w=500')).body.includes('private'),
  );
});

t.test("a PNG's gamma is applied", async (t) => {
  const rows = Buffer.from(
    Array(64)
      .fill([0, ...Array(64).fill(128)])
      .flat(),
  );
  const grey = Buffer.concat([
    Buffer.from('89504e470d0a1a0a', 'hex'),
    pngChunk('IHDR', Buffer.of(0, 0, 0, 64, 0, 0, 0, 64, 8, 0, 0, 0, 0)),
    pngChunk('IDAT', deflateSync(rows, { level: 0 })),
    pngChunk('IEND', Buffer.alloc(0)),
  ]);
  const gamma = (value) => pngChunk('gAMA', words(value * 100_000).reverse());
  for (const [chunks, wanted] of [
    [[gamma(1)], 186],
    [[gamma(0.25)], 73],
    [[gamma(0.45455)], 128],
    [[gamma(1), pngChunk('sRGB', Buffer.of(0))], 128],
  ]) {
    const { body } = await thumbnailOf(withChunkAt(grey, AFTER_HEADER, Buffer.concat(chunks)));
    const colour = await colourAt(body, 0.5, 0.5);
    t.ok(isNear(colour, [wanted, wanted, wanted], 2), `${colour} for ${wanted}`);
  }
});
