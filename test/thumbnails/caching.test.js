import { hash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { DiskCache } from '../../dist/thumbnails/disk-cache.js';
import { ADMIN_ON, scrape } from '../support/admin.js';
import { eventually } from '../support/client.js';
import { GATEWAY, skipWithoutLoopbackRange as skip, SOURCE, startGroup } from '../support/cluster.js';
import { mint, SECRET, Site } from '../support/site.js';
import { BLUE, colourAt, describe, halves, isNear, PHOTO, SIZES } from './pictures.js';

const small = (id) => id.replace('.jpg', '_100x100.jpg');
const resizes = async (edge, ...labels) =>
  (await scrape(edge.admin))('fdfs_edge_thumbnail_resizes_total', ...labels) ?? 0;
const filesUnder = (directory) =>
  fs
    .readdirSync(directory, { recursive: true })
    .map((name) => path.join(directory, name))
    .filter((file) => fs.statSync(file).isFile());

t.test('a crowd shares one resize, whatever its spelling, and a failure is not repeated', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...SIZES, ...ADMIN_ON });
  const [{ id }, broken] = [site.add(PHOTO), site.add({ data: PHOTO.data.subarray(0, 100) })];
  const spellings = [small(id), `${id}_100x100.jpg`, `${id}?w=100&h=100`];
  const replies = await Promise.all(Array.from({ length: 30 }, (_, n) => edge.get(spellings[n % 3])));
  t.strictSame(
    [...new Set(replies.map(({ status, headers }) => `${status} ${headers.etag}`))],
    [`200 ${replies[0].headers.etag}`],
  );
  for (let n = 0; n < 3; n++) t.equal((await edge.get(`${broken.id}?w=100`)).status, 415);
  await sleep(1000);
  t.equal((await edge.get(small(id))).status, 200);

  const metric = await scrape(edge.admin);
  t.strictSame([await resizes(edge, 'done'), await resizes(edge, 'failed')], [1, 1]);
  t.equal(metric('fdfs_edge_thumbnail_resize_seconds_count'), 2);
  t.equal(metric('fdfs_edge_requests_total', 'source="thumbnail"'), 31);
  t.ok(metric('fdfs_edge_thumbnail_cache_bytes') > replies[0].body.length);
  t.equal(metric('fdfs_edge_cache_files'), 0, 'originals stay out of the memory cache');
  t.strictSame(site.openFiles(), []);
});

t.test('a second after a change on disk, every thumbnail has followed', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...SIZES, 'edge.thumbnail.cache_dir': 'thumbnails' });
  const padded = async (image) => Buffer.concat([await image.jpeg().toBuffer()], 400_000);
  const [deleted, packed, overtaken, returned] = [
    site.add(PHOTO),
    site.pack(PHOTO),
    site.add(PHOTO),
    site.add(PHOTO),
  ];
  const [large, rewritten] = [0, 1].map(() => ({ extension: 'jpg' }));
  for (const file of [large, rewritten])
    Object.assign(file, site.add({ ...file, data: await padded(halves()) }));
  const slave = site.put({ id: small(returned.id), data: 'stored' });
  const all = [deleted, packed, large, overtaken, returned, rewritten];
  const getAll = () => Promise.all(all.map(({ id }) => edge.get(small(id))));
  // With the originals cached too, since the two caches' ages must not add up.
  for (const { id } of all) await edge.get(id);
  await sleep(500);
  t.strictSame(
    (await getAll()).map(({ status }) => status),
    Array(6).fill(200),
  );

  for (const file of [deleted, large, slave]) fs.rmSync(file.path);
  packed.free();
  site.put({ id: small(overtaken.id), data: 'stored' });
  fs.writeFileSync(rewritten.path, await padded(halves().flop()));
  await sleep(1000);
  const replies = await getAll();
  t.strictSame(
    replies.slice(0, 3).map(({ status }) => status),
    [404, 404, 404],
  );
  t.equal(String(replies[3].body), 'stored');
  t.equal(await describe(replies[4]), 'jpeg 100x75');
  t.ok(isNear(await colourAt(replies[5].body, 0.2, 0.5), BLUE), 'rewritten in place at the same size');
});

t.test('the cache directory outlives a restart, and is only a cache', async (t) => {
  const site = new Site(t);
  const settings = {
    ...SIZES,
    ...ADMIN_ON,
    'edge.thumbnail.cache_dir': 'thumbnails',
    'edge.thumbnail.cache_size': 0,
  };
  const [first, { id }] = [await site.serve(settings), site.add(PHOTO)];
  const made = await first.get(small(id));
  const directory = path.join(site.dir, 'thumbnails');
  const file = await eventually(
    () => fs.existsSync(directory) && filesUnder(directory).find((name) => !path.extname(name)),
  );
  await first.close(0);

  const edge = await site.serve(settings);
  t.match(await edge.get(small(id)), { body: made.body, headers: { etag: made.headers.etag } });
  t.strictSame(
    [await resizes(edge), (await scrape(edge.admin))('fdfs_edge_thumbnail_disk_hits_total')],
    [0, 1],
  );

  fs.truncateSync(file, 200);
  t.strictSame((await edge.get(small(id))).body, made.body, 'a broken file is made again');
  await eventually(() => fs.statSync(file).size > 200);
  fs.rmSync(directory, { recursive: true });
  fs.writeFileSync(directory, '');
  t.strictSame((await edge.get(small(id))).body, made.body, 'so is one with nowhere to go');
  t.ok(await site.logged(/cache_dir: ENOTDIR/));
});

t.test(
  'workers that share a directory keep it within its size, and drop the least recently read',
  async (t) => {
    const site = new Site(t);
    const [directory, maxBytes] = [path.join(site.dir, 'thumbnails'), 200_000];
    const foreign = site.write('thumbnails/v1/00/notes.txt', '');
    fs.utimesSync(foreign, 0, 0);
    const workers = [0, 1].map(() => new DiskCache(directory, maxBytes, 2));
    const picture = { format: 'png', bytes: Buffer.alloc(8000, 1) };
    let most = 0;
    for (let n = 0; n < 60; n++) {
      // Each round is a minute later than the one before.
      for (const file of filesUnder(directory))
        fs.utimesSync(file, 0, Math.max(0, fs.statSync(file).mtimeMs / 1000 - 60));
      await workers[n % 2].set(`key ${n}`, picture);
      await workers[1].get('key 0');
      most = Math.max(
        most,
        filesUnder(directory).reduce((sum, file) => sum + fs.statSync(file).size, 0),
      );
    }
    t.ok(most > maxBytes / 2 && most <= maxBytes, `at most ${most} bytes`);
    t.strictSame(await Promise.all([0, 1, 59].map((n) => workers[0].get(`key ${n}`))), [
      picture,
      undefined,
      picture,
    ]);
    t.ok(fs.existsSync(foreign));
  },
);

t.test('files that an earlier release left in the directory are swept away', async (t) => {
  const site = new Site(t);
  const file = site.add(PHOTO);
  const edge = await site.serve({
    ...SIZES,
    'edge.thumbnail.cache_dir': 'thumbnails',
    'edge.thumbnail.cache_dir_size': '64KB',
  });
  const stale = Buffer.alloc(60_000, 1);
  const old = site.write(
    `thumbnails/v1/ab/${'ab'.repeat(32)}`,
    Buffer.concat([Buffer.from(`jpeg ${hash('md5', stale)}\n`), stale]),
  );
  t.equal(await describe(await edge.get(small(file.id))), 'jpeg 100x75');
  t.ok(await eventually(() => !fs.existsSync(old)));
});

t.test('a setting that changes the bytes changes the ETag, although the directory is kept', async (t) => {
  const site = new Site(t);
  const target = `${site.add(PHOTO).id}?w=100&h=100&fit=pad`;
  const serve = (colour) =>
    site.serve({ ...SIZES, 'edge.thumbnail.cache_dir': 'thumbnails', 'edge.thumbnail.background': colour });
  const { etag } = (await (await serve('white')).get(target)).headers;
  const directory = path.join(site.dir, 'thumbnails');
  await eventually(
    () => fs.existsSync(directory) && filesUnder(directory).some((name) => !path.extname(name)),
  );
  const reply = await (await serve('black')).get(target, { 'if-none-match': etag });
  t.equal(reply.status, 200);
  t.ok(isNear(await colourAt(reply.body, 0.5, 0.02), [0, 0, 0]));
});

t.test('an original or a slave that is still on a peer', { skip }, async (t) => {
  const { site, source, serve } = await startGroup(t);
  const edge = await serve({ ...SIZES, response_mode: 'redirect' });
  const remote = source.upload(PHOTO);
  t.equal(
    await describe(await edge.get(small(remote.id))),
    'jpeg 100x75',
    'it is fetched even in redirect mode',
  );
  t.equal(
    await describe(await edge.get(`${remote.id}?w=320`, { 'if-none-match': '*x', range: 'x=1' })),
    'jpeg 320x240',
  );

  const [withSlave, without] = [0, 1].map(() => site.put(source.upload(PHOTO)));
  source.add({ id: small(withSlave.id), data: Buffer.from('stored') });
  t.equal(await describe(await edge.get(`${small(withSlave.id)}?redirect=1`)), 'jpeg 100x75');
  t.equal(String((await edge.get(small(withSlave.id))).body), 'stored', 'a slave wins before it has synced');
  t.equal(await describe(await edge.get(small(without.id))), 'jpeg 100x75');
  t.equal(source.peer.requests.at(-1).url.search, '?stored=1&redirect=1');
  t.equal((await edge.get(`${small(without.id)}?stored=1&redirect=1`)).status, 404, 'as a peer would ask');

  source.peer.files.delete(remote.id);
  await sleep(1000);
  const asked = source.peer.requests.length;
  t.equal((await edge.get(small(without.id))).status, 200);
  t.equal(source.peer.requests.length, asked, 'the peer is not asked for the slave every second');
  t.equal((await edge.get(small(remote.id))).status, 404);

  source.peer.respond = () => {};
  source.daemon.hang = true;
  const local = site.add({ ...PHOTO, source: SOURCE });
  const standIn = await edge.get(small(local.id));
  t.strictSame(
    [await describe(standIn), standIn.headers['cache-control']],
    ['jpeg 100x75', 'no-cache'],
    'a hung peer',
  );
  source.peer.respond = undefined;
  source.daemon.hang = false;
  source.add({ id: small(local.id), data: Buffer.from('stored') });
  t.ok(
    await eventually(async () => String((await edge.get(small(local.id))).body) === 'stored'),
    'is soon asked again',
  );
});

t.test('a picture that takes too long is refused, and not tried again at once', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...SIZES, ...ADMIN_ON, 'edge.thumbnail.timeout': '50ms' });
  const { id } = site.add({ data: await halves({ width: 2000, height: 1000 }).png().toBuffer() });
  const isLate = async () => (await edge.get(`${id}?w=2000&format=avif`)).headers['retry-after'] === '60';
  await eventually(isLate);
  await eventually(async () => (await resizes(edge)) > 0);
  t.ok(await isLate());
  t.equal((await scrape(edge.admin))('fdfs_edge_thumbnail_queue'), 0);
});

t.test("a gateway leaves the token to the group's own nodes, cached or not", { skip }, async (t) => {
  const { source, serve } = await startGroup(t, { secret: SECRET });
  const edge = await serve({ ...SIZES, ...GATEWAY });
  const { id } = source.upload(PHOTO);
  const token = signLink(id, { secret: SECRET }).split('?')[1];
  for (const target of [`${id}?w=100&h=100&`, `${small(id)}?`]) {
    t.equal(await describe(await edge.get(`${target}fit=cover&format=webp&${token}`)), 'webp 100x100');
    t.ok([400, 403].includes((await edge.get(`${target}fit=cover&format=webp`)).status));
  }
  t.match(source.peer.requests.find(({ url }) => url.pathname.includes('_100x100')).url.search, 'stored=1');
});

t.test('the queue is bounded, and plain files do not wait for it', { skip }, async (t) => {
  const { site, source, serve } = await startGroup(t);
  const edge = await serve({ ...SIZES, ...ADMIN_ON, 'edge.thumbnail.queue': 3 });
  t.equal((await edge.get(mint({ ...PHOTO, source: SOURCE }).id.replace('.jpg', '_7x7.jpg'))).status, 400);
  const held = [];
  const send = (response) => response.writeHead(200, { 'content-length': PHOTO.data.length }).end(PHOTO.data);
  source.peer.respond = (response, { method }) => (method === 'HEAD' ? send(response) : held.push(response));
  const queued = async () => (await scrape(edge.admin))('fdfs_edge_thumbnail_queue');

  const waiting = [1, 2, 3, 4].map(() => edge.get(`${mint({ ...PHOTO, source: SOURCE }).id}?w=100`));
  await eventually(async () => (await queued()) === 4);
  const { id } = site.add(PHOTO);
  t.match(await edge.get(`${id}?w=100`), {
    status: 503,
    headers: { 'retry-after': '2', 'cache-control': 'no-store' },
  });
  t.equal((await edge.get(id)).status, 200);

  source.peer.respond = send;
  held.forEach(send);
  t.strictSame(await Promise.all((await Promise.all(waiting)).map(describe)), Array(4).fill('jpeg 100x75'));
  t.equal((await edge.get(`${id}?w=100`)).status, 200);

  source.peer.respond = (response, { method }) => method === 'HEAD' && send(response);
  const leaver = edge.connect();
  leaver.socket.write(`GET /${mint({ ...PHOTO, source: SOURCE }).id}?w=100 HTTP/1.1\r\nHost: edge\r\n\r\n`);
  await eventually(async () => (await queued()) === 1);
  leaver.socket.destroy();
  t.ok(await eventually(async () => (await queued()) === 0), 'a visitor who leaves gives up the place');
});
