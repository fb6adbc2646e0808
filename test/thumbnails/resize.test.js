import fs from 'node:fs';
import fc from 'fast-check';
import sharp from 'sharp';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { SizePolicy } from '../../dist/thumbnails/size-policy.js';
import { createSite, ONE_GROUP } from '../config/site.js';
import { holds } from '../support/property.js';
import { mint, SECRET, Site, TOKENS_ON } from '../support/site.js';
import { BLUE, colourAt, describe, halves, isNear, PHOTO, pngClaiming, RED, SIZES } from './pictures.js';

const site = new Site(t);
const edge = await site.serve(SIZES);
const photo = site.add(PHOTO).id;
const named = (id, suffix) => id.replace(/\.\w+$/, suffix);
const thumbnailOf = (data, extension, query = 'w=100&h=100') =>
  edge.get(`${site.add({ data, extension }).id}?${query}`);

t.test('spellings, sides, crops and formats', async (t) => {
  const bare = site.add({ ...PHOTO, extension: '' }).id;
  const packed = site.pack(PHOTO).id;
  const upper = site.add({ ...PHOTO, extension: 'JPG' }).id;
  const slave = site.put({ id: named(photo, '-big.jpg'), data: PHOTO.data }).id;
  for (const [target, wanted] of [
    [named(photo, '_320x320.jpg'), 'jpeg 320x240'],
    [`${photo}_320x320.jpg`, 'jpeg 320x240'],
    [`${photo}?w=320&h=320`, 'jpeg 320x240'],
    [named(photo, '_320x320.jpg').replace('group1/', ''), 'jpeg 320x240'],
    [named(packed, '_100x100.jpg'), 'jpeg 100x75'],
    [named(upper, '_100x100.JPG'), 'jpeg 100x75'],
    [named(slave, '_100x100.jpg'), 'jpeg 100x75'],
    [`${bare}_100x100.jpg`, 'jpeg 100x75'],
    [`${photo}?w=2000&h=1000`, 'jpeg 640x480'],
    [`${photo}?w=50`, 'jpeg 50x38'],
    [`${photo}?h=100`, 'jpeg 133x100'],
    [named(photo, '_x100.jpg'), 'jpeg 133x100'],
    [named(photo, '_100x0.jpg'), 'jpeg 100x75'],
    [`${photo}?w=100&h=100&fit=cover`, 'jpeg 100x100'],
    [`${photo}_100x100.jpg?fit=cover`, 'jpeg 100x100'],
    [`${photo}?w=2000&h=1000&fit=cover`, 'jpeg 640x320'],
    [`${photo}?w=100&h=100&format=webp`, 'webp 100x75'],
    [`${photo}_100x100.webp`, 'webp 100x75'],
    [`${photo}_100x100.avif`, 'avif 100x75'],
    [`${photo}?format=webp`, 'webp 640x480'],
    [`${photo}?format=json`, 'jpeg 640x480'],
    [`${photo}?w=100&h=-`, 'jpeg 100x75'],
    [`${photo}?w=100&h=100&fit=pad`, 'jpeg 100x100'],
    [`${photo}?w=2000&h=1000&fit=pad`, 'jpeg 2000x1000'],
    [`${photo}?w=100&fit=pad`, 'jpeg 100x75'],
    [`${photo}?w=100&h=100&fit=crop`, 'jpeg 100x100'],
    [`${photo}?w=2000&h=1000&fit=crop`, 'jpeg 640x480'],
    [named(mint(PHOTO).id, '_100x100.jpg'), 404],
    [named(photo, '_100x100.txt'), 404],
    [`${photo}?h=50`, 400],
    [`${photo}?w=0&h=0`, 400],
    [`${photo}?w=1e2&h=100`, 400],
    [`${photo}?w=100&h=100&fit=fill`, 400],
    [`${photo}?w=100&h=100&format=svg`, 400],
  ]) {
    t.equal(await describe(await edge.get(target)), wanted, target.replace(/^.*\/.{27}/, ''));
  }
});

t.test('an unlisted size is told the listed ones, unless a slave has that name', async (t) => {
  for (const target of [`${photo}?w=321&h=321`, named(photo, '_321x321.jpg')]) {
    const { status, body, headers } = await edge.get(target);
    t.strictSame([status, headers['cache-control']], [400, 'no-store']);
    t.match(String(body), /321x321 is not.*100x100, 320x320, 2000x1000, 50x0/);
  }
  site.put({ id: named(photo, '_321x321.jpg'), data: 'stored' });
  t.equal(String((await edge.get(named(photo, '_321x321.jpg'))).body), 'stored');
});

t.test('a thumbnail is a source like any other', async (t) => {
  const target = `${photo}?w=320&h=320`;
  const { body, headers } = await edge.get(target);
  t.not(headers.etag, (await edge.get(photo)).headers.etag);
  t.not(headers.etag, (await edge.get(`${target}&format=webp`)).headers.etag);
  t.match(headers, { 'cache-control': 'public, max-age=2592000', vary: undefined });
  t.equal((await edge.get(target, { 'if-none-match': headers.etag })).status, 304);
  t.strictSame((await edge.get(target, { range: 'bytes=10-19' })).body, body.subarray(10, 20));
  t.equal((await edge.head(target)).headers['content-length'], String(body.length));
  t.match((await edge.get(`${target}&filename=a.jpg`)).headers['content-disposition'], 'a.jpg');
  const cold = await edge.get(`${site.add(PHOTO).id}?w=320&h=320`, { range: 'bytes=10-19' });
  t.strictSame(cold.body, body.subarray(10, 20), "a range is the thumbnail's, and not the original's");
});

t.test('each format goes in and comes out, with its transparency', async (t) => {
  for (const format of ['png', 'webp', 'gif']) {
    const data = await halves({ alpha: true }).toFormat(format).toBuffer();
    for (const [query, wanted] of [
      ['', format],
      ['&format=avif', 'avif'],
      ['&format=jpeg', 'png'],
    ]) {
      const reply = await thumbnailOf(data, format, `w=100&h=100${query}`);
      t.equal(await describe(reply), `${wanted} 100x75`);
      t.ok(isNear(await colourAt(reply.body, 0.2, 0.5), [...RED, 255]), `${format}${query} keeps its colour`);
      t.ok((await colourAt(reply.body, 0.8, 0.5))[3] < 4, `${format}${query} stays transparent`);
    }
  }
  t.equal(
    await describe(await thumbnailOf(await halves().png().toBuffer(), 'jpg')),
    'png 100x75',
    'by its bytes',
  );
  t.equal(
    await describe(await thumbnailOf(PHOTO.data.subarray(0, -2), 'jpg')),
    'jpeg 100x75',
    'no end marker',
  );
  t.equal(String((await thumbnailOf('code', 'js', 'h=3fa9c1')).body), 'code', 'a cache-buster');
  const frames = [await halves().png().toBuffer(), await halves().flop().png().toBuffer()];
  const still = await thumbnailOf(
    await sharp(frames, { join: { animated: true } })
      .gif()
      .toBuffer(),
    'gif',
  );
  t.equal(await describe(still), 'gif 100x75');
  t.ok(isNear(await colourAt(still.body, 0.2, 0.5), RED), 'an animation gives its first frame');
  t.equal(
    await describe(await thumbnailOf(await halves({ width: 900, height: 1 }).png().toBuffer(), 'png')),
    'png 100x1',
  );
});

t.test('orientation is applied, and location is dropped', async (t) => {
  const data = await halves()
    .withExif({
      IFD0: { Artist: 'private' },
      IFD3: { GPSLatitudeRef: 'N', GPSLatitude: '51/1 30/1 3230/100' },
    })
    .withXmp('<x:xmpmeta xmlns:x="adobe:ns:meta/">private</x:xmpmeta>')
    .withMetadata({ orientation: 6 })
    .jpeg()
    .toBuffer();
  t.match(
    await sharp(data).metadata(),
    { orientation: 6, exif: Buffer, xmp: Buffer },
    'the original has them',
  );
  for (const format of ['jpeg', 'webp', 'png', 'avif']) {
    const reply = await thumbnailOf(data, 'jpg', `w=100&h=100&format=${format}`);
    t.equal(await describe(reply), `${format} 75x100`);
    t.ok(
      isNear(await colourAt(reply.body, 0.5, 0.2), RED) && isNear(await colourAt(reply.body, 0.5, 0.8), BLUE),
    );
    const { exif, xmp, iptc } = await sharp(reply.body).metadata();
    t.strictSame([exif, xmp, iptc], [undefined, undefined, undefined]);
  }
});

t.test('colour is kept', async (t) => {
  const wide = await halves().withIccProfile('p3').jpeg().toBuffer();
  for (const format of ['jpeg', 'webp', 'png', 'avif', 'gif']) {
    const { body } = await thumbnailOf(wide, 'jpg', `w=100&h=100&format=${format}`);
    t.ok(isNear(await colourAt(body, 0.2, 0.5), RED), `Display P3 as ${format}`);
    if (format !== 'gif')
      t.strictSame((await sharp(body).metadata()).icc, (await sharp(wide).metadata()).icc);
  }
  const cmyk = await halves().withIccProfile('cmyk').toColourspace('cmyk').jpeg().toBuffer();
  const { body } = await thumbnailOf(cmyk, 'jpg');
  t.equal((await sharp(body).metadata()).space, 'srgb');
  t.ok(isNear(await colourAt(body, 0.2, 0.5), await colourAt(cmyk, 0.2, 0.5)), 'CMYK');
  const deep = await thumbnailOf(await halves().toColourspace('rgb16').png().toBuffer(), 'png');
  t.ok(isNear(await colourAt(deep.body, 0.2, 0.5), RED), '16 bits');
});

t.test('what is no picture, or too large a one, is refused with the reason', async (t) => {
  const svg =
    '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><rect width="9" height="9"/></svg>';
  for (const [title, data, status, message] of [
    ['text', 'hello, this is text', 415, /not a JPEG/],
    ['nothing', '', 415, /not a JPEG/],
    ['SVG', svg, 415, /not a JPEG/],
    ["SVG behind a GIF's signature", `GIF89a${svg}`, 415, /cannot be decoded/],
    ['HEIC', Buffer.from('\0\0\0\x18ftypheic\0\0\0\0mif1heic'.padEnd(99, '\0')), 415, /is HEIC.*HEVC/],
    ['a JPEG that ends in its header', PHOTO.data.subarray(0, 100), 415, /cannot be decoded/],
    ['too many pixels', await pngClaiming(12_000, 12_000), 422, /12000x12000.*max_pixels/],
    ['too wide', await pngClaiming(1_000_000, 100), 422, /on one side/],
    ['far too many', await pngClaiming(60_000, 60_000), 422, /max_pixels/],
    ['a 108-megapixel header is within the limit', await pngClaiming(12_000, 9000), 415, /cannot be decoded/],
  ]) {
    const reply = await thumbnailOf(data, 'jpg');
    t.match([reply.status, String(reply.body)], [status, message], title);
  }
  const huge = site.addSparse(200 * 2 ** 20);
  t.equal((await edge.get(`${huge.id}?w=100`)).status, 415);
  const hugePhoto = site.add({ ...PHOTO, size: 200 * 2 ** 20 });
  fs.truncateSync(hugePhoto.path, 200 * 2 ** 20);
  const reply = await edge.get(`${hugePhoto.id}?w=100`);
  t.match([reply.status, String(reply.body)], [422, /max_file_size/]);
});

t.test('Accept chooses the format, where that is on', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({
    ...SIZES,
    'edge.thumbnail.auto_formats': 'avif, webp',
    'edge.cors.origins': 'https://a.example',
  });
  const { id } = site.add(PHOTO);
  for (const [suffix, accept, format, vary] of [
    ['?w=100', 'image/avif,image/webp,image/apng,*/*;q=0.8', 'avif', 'Accept, Origin'],
    ['?w=100', 'image/webp,*/*', 'webp', 'Accept, Origin'],
    ['?w=100', 'image/avif;q=0, image/webp;q=0.5', 'webp', 'Accept, Origin'],
    ['?w=100', 'image/*,*/*', 'jpeg', 'Accept, Origin'],
    ['_100x100.jpg', 'image/webp', 'webp', 'Accept, Origin'],
    ['_100x100.webp', 'image/avif', 'webp', 'Origin'],
    ['?w=100&format=jpeg', 'image/avif', 'jpeg', 'Origin'],
  ]) {
    const reply = await edge.get(id + suffix, { accept });
    t.strictSame(
      [await describe(reply), reply.headers.vary],
      [`${format} 100x75`, vary],
      `${suffix} ${accept}`,
    );
    t.match(await edge.get(id + suffix, { accept, 'if-none-match': reply.headers.etag }), {
      status: 304,
      headers: { vary },
    });
  }
});

t.test('a token for the original, or for the name, opens a thumbnail', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...SIZES, ...TOKENS_ON });
  const [{ id }, other] = [site.add(PHOTO), site.add(PHOTO)];
  const [small, poster] = [named(id, '_100x100.jpg'), named(id, '_4000x3000.jpg')];
  site.put({ id: poster, data: PHOTO.data });
  const tokenOf = (signed, timestamp) => signLink(signed, { secret: SECRET, timestamp }).split('?')[1];
  for (const [title, target, wanted] of [
    ["the original's", `${small}?${tokenOf(id)}`, 'jpeg 100x75'],
    ["the original's, with a query", `${id}?${tokenOf(id)}&w=100&h=100`, 'jpeg 100x75'],
    ["the name's", `${small}?${tokenOf(small)}`, 'jpeg 100x75'],
    ['none, although it is cached', small, 403],
    ['none, before the size is looked at', `${id}?w=7`, 403],
    ["another file's", `${small}?${tokenOf(other.id)}`, 403],
    ['an expired one', `${small}?${tokenOf(id, 1000)}`, 403],
    ["a thumbnail's does not open its original", `${id}?${tokenOf(small)}`, 403],
    ['nor a larger thumbnail', `${named(id, '_320x320.jpg')}?${tokenOf(small)}`, 403],
    ['nor one by the query', `${small}?${tokenOf(small)}&w=2000&h=1000`, 404],
    ["the original's does not open a slave of an unlisted size", `${poster}?${tokenOf(id)}`, 400],
    ['which its own does', `${poster}?${tokenOf(poster)}`, 'jpeg 640x480'],
  ]) {
    t.equal(await describe(await edge.get(target)), wanted, title);
  }
  t.match((await edge.get(`${small}?${tokenOf(id)}`)).headers['cache-control'], /max-age=(600|59\d)$/);
});

t.test('names', async (t) => {
  const stem = fc.stringMatching(/^[\w/-]{1,40}$/);
  const side = fc.integer({ min: 1, max: 99_999 });
  const policy = new SizePolicy({ sizes: [], autoFormats: [] });
  const read = (name) => policy.requestInName(name, () => false);
  await holds(
    t,
    fc.property(stem, side, side, fc.constantFrom('jpg', 'PNG', 'gif'), (name, width, height, extension) =>
      [name, `${name}.${extension}`].every((start) => {
        const asked = read(`${start}_${width}x${height}.${extension}`);
        return asked.original === `${name}.${extension}` && asked.width === width && asked.height === height;
      }),
    ),
  );
  await holds(
    t,
    fc.property(
      fc.stringMatching(/^[ab_x1.]{0,12}\.jpg$/),
      (name) => (read(name)?.original.length ?? 0) < name.length,
    ),
  );
});

t.test('max_side allows any size, and fit and background set the defaults', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({
    'edge.thumbnail.max_side': 500,
    'edge.thumbnail.fit': 'pad',
    'edge.thumbnail.background': '#00c800',
    'edge.thumbnail.size_parameters': 'width, height',
  });
  const { id } = site.add(PHOTO);
  for (const [target, wanted] of [
    [named(id, '_123x500.jpg'), 'jpeg 123x500'],
    [`${id}?width=40&height=90`, 'jpeg 40x90'],
    [`${id}?w=200&h=200&fit=inside`, 'jpeg 200x150'],
    [`${id}?h=30`, 'jpeg 40x30'],
    [`${id}?w=501`, 400],
    [named(id, '_1x501.jpg'), 400],
    [`${id}?w=0`, 400],
  ])
    t.equal(await describe(await edge.get(target)), wanted, target.slice(-30));
  t.match(String((await edge.get(`${id}?w=501`)).body), 'up to 500');

  const grey = site.add({ data: await halves().toColourspace('b-w').png().toBuffer() }).id;
  for (const each of [id, grey])
    t.ok(isNear(await colourAt((await edge.get(`${each}?w=200&h=200`)).body, 0.5, 0.02), [0, 200, 0]));
  t.ok(isNear(await colourAt((await edge.get(`${id}?w=200&h=200`)).body, 0.2, 0.5), RED));

  const clear = await site.serve({ ...SIZES, 'edge.thumbnail.background': 'transparent' });
  const reply = await clear.get(`${id}?w=100&h=100&fit=pad`);
  t.strictSame([await describe(reply), (await colourAt(reply.body, 0.5, 0.02))[3]], ['png 100x100', 0]);
});

t.test('every rewrite in the manual works, with the token of the original', async (t) => {
  const manual = fs.readFileSync(new URL('../../docs/thumbnails.md', import.meta.url), 'utf8');
  const rules = [...manual.matchAll(/^\| `(.+?)` +\| `edge\.rewrite = (.+?)` +\|$/gm)];
  const site = new Site(t);
  const settings = { 'edge.thumbnail.max_side': 1000, ...TOKENS_ON };
  const together = await site.serve({ ...settings, 'edge.rewrite': rules.map(([, , rule]) => rule) });
  const { id } = site.add(PHOTO);
  const token = signLink(id, { secret: SECRET }).split('?')[1];
  const results = {
    'NAME,WxH.jpg': 'jpeg 200x150',
    'NAME,W,H.jpg': 'jpeg 200x150',
    'NAME,WxH.jpg.webp': 'webp 200x150',
    'NAME.jpg.webp': 'webp 640x480',
    'NAME.jpg_W-.jpg': 'jpeg 200x150',
    'NAME.jpg_-H.jpg': 'jpeg 400x300',
    'NAME@WxH.jpg': 'jpeg 200x150',
    '/M00/WxH/00/00/NAME.jpg': 'jpeg 200x150',
    'NAME.jpg/imageView/v1/thumbnail/WxH': 'jpeg 200x150',
  };
  t.strictSame(
    rules.map(([, spelling]) => spelling),
    Object.keys(results),
  );
  for (const [, spelling, rule] of rules) {
    const sized = spelling.replace('W', 200).replace('H', 300);
    const target = sized.startsWith('/')
      ? id.replace('/M00/', sized.replace('00/00/NAME.jpg', ''))
      : sized.replace('NAME', named(id, ''));
    for (const edge of [await site.serve({ ...settings, 'edge.rewrite': rule }), together]) {
      t.equal(await describe(await edge.get(`${target}?${token}`)), results[spelling], spelling);
      t.equal((await edge.get(target)).status, 403);
    }
  }
  t.strictSame((await together.get(`${id}?${token}`)).body, PHOTO.data);
});

t.test('settings', async (t) => {
  const site = createSite(t);
  const on = `${ONE_GROUP}edge.thumbnail.sizes = 320X320, 150×150, 640x, 320x320\n`;
  t.strictSame(site.expect(on, {}).thumbnails.sizes, ['320x320', '150x150', '640x0']);
  for (const sizes of ['320', '0x0', '20000x1', '-1x5'])
    site.expect(`${ONE_GROUP}edge.thumbnail.sizes = ${sizes}`, {
      problems: [/expected a list of WIDTHxHEIGHT/],
    });
  site.expect(`${on}edge.thumbnail.background = reddish`, { problems: [/expected white/] });
  fs.symlinkSync(site.at('store0/data'), site.at('link'));
  for (const directory of ['store0', 'store0/data/new', 'link/new'])
    site.expect(`${on}edge.thumbnail.cache_dir = ${directory}`, { problems: [/is inside the store path/] });
  site.expect(`${on}edge.thumbnail.cache_dir = main.conf/new`, {
    problems: [/main.conf is not a directory/],
  });
  site.expect(`${on}edge.thumbnail.cache_dir = store0-thumbnails`, {});
});
