import { createHash, randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import jwt from 'jsonwebtoken';
import sharp from 'sharp';
import t from 'tap';
import { signLink, verifyLink } from '../../dist/index.js';
import { ADMIN_ON, scrape } from '../support/admin.js';
import { formOf, md5, startApi } from '../support/api.js';
import { eventually } from '../support/client.js';
import { startFakeCluster } from '../support/fake-fastdfs.js';
import { runCli } from '../support/programs.js';
import { NEEDS_REDIS, startRedis } from '../support/redis.js';
import { cutAfter, errorAnswer, startS3 } from '../support/s3.js';
import { now, SECRET, Site } from '../support/site.js';
import { describe, PHOTO } from '../thumbnails/pictures.js';

const s3 = await startS3(t);
const PUBLIC = { ...s3.settings, 'edge.s3.public': true };
const PRIVATE = { ...s3.settings, 'http.anti_steal.secret_key': SECRET };
const file = await s3.put('相册/a b+c%?#&.txt', randomBytes(200_000));
const urlOf = (key) => `/s3/${key.split('/').map(encodeURIComponent).join('/')}`;
const url = urlOf(file.key);

const site = new Site(t);
const edge = await site.serve({ ...PUBLIC, ...ADMIN_ON });
t.beforeEach(() => s3.reset());

t.test('objects are served whole, in ranges and by their validators', async (t) => {
  const whole = await edge.get(url);
  t.ok(whole.body.equals(file.data));
  t.has(whole.headers, {
    etag: file.etag,
    'content-type': 'text/plain',
    'cache-control': 'public, max-age=2592000',
  });
  const date = whole.headers['last-modified'];
  const none = Buffer.alloc(0);
  for (const [headers, status, body, asked] of [
    [{ range: 'bytes=5-9' }, 206, file.data.subarray(5, 10), ['GET bytes=5-9']],
    [{ range: 'bytes=-5', 'if-range': file.etag }, 206, file.data.subarray(-5), ['GET bytes=-5']],
    [{ range: 'bytes=5-9', 'if-range': '"old"' }, 200, file.data, ['GET bytes=5-9', 'GET bytes=0-199999']],
    [{ 'if-none-match': file.etag }, 304, none, ['HEAD']],
    [{ 'if-modified-since': date }, 304, none, ['HEAD']],
    [{ 'if-match': '"old"' }, 412, undefined, ['GET']],
    [{ range: 'bytes=200000-' }, 416, undefined, ['GET bytes=200000-', 'HEAD']],
  ]) {
    s3.reset();
    const reply = await edge.get(url, headers);
    t.strictSame([reply.status, s3.asked()], [status, asked], JSON.stringify(headers));
    if (body) t.ok(reply.body.equals(body));
  }
  const several = await edge.get(url, { range: 'bytes=0-19,100-119' });
  t.ok([0, 100].every((at) => several.body.includes(file.data.subarray(at, at + 20))));
  const { headers } = await edge.head(`${url}?filename=a.txt`);
  t.has(headers, { 'content-length': '200000', 'content-disposition': 'attachment; filename=a.txt' });
});

t.test('a stored type stands in for an extension, and a stored encoding is passed on', async (t) => {
  await s3.put('page', gzipSync('<p>'), { 'content-type': 'text/html', 'content-encoding': 'gzip' });
  await s3.put('a.png', 'x', { 'content-type': 'text/html' });
  t.has((await edge.get('/s3/page')).headers, {
    'content-type': 'text/html',
    'content-encoding': 'gzip',
    'content-security-policy': 'sandbox',
  });
  t.equal((await edge.get('/s3/a.png')).headers['content-type'], 'image/png');
});

t.test('no URL lists the bucket or leaves it', async (t) => {
  for (const target of [
    '/s3',
    '/s3/',
    '/s3/?list-type=2',
    '/s3/a/',
    '/s3/a//b',
    '/s3/../x',
    '/s3/%2e%2e%2fx',
    '/s3/a%5cb',
    '/s3/%00',
    '/s3/%ff',
  ])
    t.match(String((await edge.get(target)).status), /^40[04]$/, target);
  t.strictSame(s3.requests, []);
  await edge.get('/s3/a.png?acl&versionId=1', { 'x-amz-request-payer': 'requester', cookie: 'a' });
  t.strictSame(
    [s3.requests[0].url, Object.keys(s3.requests[0].headers).sort()],
    ['/media/a.png', ['authorization', 'connection', 'host', 'x-amz-content-sha256', 'x-amz-date']],
    "nothing of the visitor's is passed on",
  );
});

t.test('errors are not cached, and are logged and counted', async (t) => {
  t.has(await edge.get('/s3/absent'), { status: 404, headers: { 'cache-control': 'no-store' } });
  s3.fail(/^GET/, ...Array(3).fill(errorAnswer(503, 'SlowDown')));
  const failed = await edge.get(url);
  t.has(failed, { status: 502, headers: { 'cache-control': 'no-store' } });
  t.equal(String(failed.body), '502 Bad Gateway\n');
  await site.logged(/SlowDown/);
  t.equal((await edge.get(url)).status, 200);

  const value = await scrape(edge.admin);
  t.equal(value('fdfs_edge_refusals_total', 'reason="s3_failed"'), 1);
  t.equal(value('fdfs_edge_requests_total', 'status="206"', 'group="s3"', 'source="s3"'), 3);
});

t.test('a reply never looks whole when it is not, and a visitor who leaves frees S3', async (t) => {
  s3.fail(/^GET/, cutAfter(1000), errorAnswer(412, 'PreconditionFailed'));
  t.notOk((await edge.get(url).catch(() => ({}))).complete);

  s3.fail(
    /^GET/,
    cutAfter(100_000, () => {}),
  );
  const response = await edge.open(url);
  t.equal(s3.answering, 1);
  response.socket.resetAndDestroy();
  t.ok(await eventually(() => s3.answering === 0));
});

t.test('objects need a link although files need none', async (t) => {
  const key = 'k'.repeat(32);
  const guarded = new Site(t);
  const bypass = { anti_steal_bypass_header_name: 'X-Cdn', anti_steal_bypass_header_value: 'v' };
  const edge = await guarded.serve({ ...PRIVATE, ...bypass, 'edge.jwt.secret': key });
  const token = (name, ts = now()) =>
    `?token=${createHash('md5').update(`${name}${SECRET}${ts}`).digest('hex')}&ts=${ts}`;
  const link = (id) => `?jwt=${jwt.sign({ file: id, exp: now() + 60 }, key)}`;

  for (const query of ['', token('s3/other'), token(file.key), token(`s3/${file.key}`, 1), link('s3:other')])
    t.equal((await edge.get(url + query)).status, 403, query);
  t.strictSame(s3.requests, [], 'S3 is not asked');
  for (const query of [token(`s3/${file.key}`), link(`s3:${file.key}`)])
    t.ok((await edge.get(url + query)).body.equals(file.data), query);
  t.equal((await edge.get(url, { 'x-cdn': 'v' })).status, 200, 'the bypass header');
  t.equal((await edge.get(guarded.add().id)).status, 200);
  t.equal((await edge.get(`${url}?jwt=${jwt.sign({ prefix: 's3:', exp: now() + 60 }, key)}`)).status, 200);
  const signed = signLink(`s3:${file.key}`, { secret: SECRET });
  t.strictSame(
    [(await edge.get(signed)).status, verifyLink(signed, { secret: SECRET }).kind],
    [200, 'valid'],
  );
  t.ok(await guarded.logged(/because edge.s3.public is false/));
});

t.test("a picture's link does not open an object that is named like its thumbnail", async (t) => {
  const edge = await new Site(t).serve({ ...PRIVATE, 'edge.thumbnail.sizes': '100x100' });
  await s3.put('b.jpg', PHOTO.data);
  await s3.put('b_100x100.jpg', 'private');
  const link = (key) => signLink(`s3:${key}`, { secret: SECRET });
  t.equal(await describe(await edge.get(link('b.jpg').replace('.jpg', '_100x100.jpg'))), 'jpeg 100x75');
  t.equal(String((await edge.get(link('b_100x100.jpg'))).body), 'private');
  t.equal((await edge.get(link('w_1920x1080.png'))).status, 404);
});

t.test('thumbnails are made from objects, and follow an overwrite', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({
    ...PUBLIC,
    'edge.thumbnail.sizes': '100x100',
    'edge.thumbnail.cache_dir': 'thumbnails',
  });
  const draw = (height) =>
    sharp({ create: { width: 200, height, channels: 3, background: 'red' } })
      .png()
      .toBuffer();
  const height = async () =>
    (await sharp((await edge.get(`${urlOf('图.png')}?w=100&h=100`)).body).metadata()).height;
  await s3.put('图.png', await draw(100));
  t.equal(await height(), 50);
  await s3.put('图.png', await draw(50));
  t.ok(await eventually(async () => (await height()) === 25));
});

t.test('the upload API stores in S3, and its links work at once', async (t) => {
  const api = await startApi(t, { ...PRIVATE, 'edge.api.backend': 's3', 'edge.s3.part_size': '5MB' });
  const data = randomBytes(5 * 2 ** 20 + 1);
  const { json } = await api.post(
    '/api/files',
    formOf(['metadata', '{"作者":"张三"}'], ['file', data, '报告.PDF']),
  );
  const [{ id, url }] = json.files;
  t.match(id, /^s3:.*\.pdf$/i);
  t.ok((await api.anonymous.get(url)).body.equals(data));
  t.has((await api.get(`/api/files/${id}`)).json, {
    size: data.length,
    source: 'media',
    metadata: { 作者: '张三' },
  });
  t.equal((await api.as('bob').call('DELETE', `/api/files/${id}`)).status, 403);
  t.equal((await api.call('DELETE', `/api/files/${id}`)).status, 204);
  t.equal((await api.anonymous.get(url)).status, 404);

  const before = await s3.keys();
  t.equal((await api.post(`/api/files?name=a.bin&md5=${'0'.repeat(32)}`, data)).status, 422);
  t.strictSame([await s3.keys(), s3.unfinished.size], [before, 0]);
  t.match(String((await api.get(`/api/files/${api.site.add().id}`)).body), /no_backend.*no FastDFS backend/);
  t.match((await api.get('/api/files/s3:a//b')).json.error, { code: 'bad_id', message: /slash/ });
});

t.test('chunks wait in the bucket, and a merged file gets a JWT link', NEEDS_REDIS, async (t) => {
  const site = new Site(t);
  const settings = {
    ...s3.settings,
    'edge.jwt.secret': 'k'.repeat(32),
    'edge.api.backend': 's3',
    'edge.api.redis_url': (await startRedis(site)).newUrl(),
  };
  const api = await startApi(t, settings, site);
  const staged = async () => (await s3.keys()).filter((key) => key.endsWith('.chunk')).length;
  const query = new URLSearchParams({ fileMd5: md5('firstsecond'), fileName: 'a.txt', totalChunks: 2 });
  await api.post(`/upload/chunk?${query}&chunkIndex=1`, 'second');
  await api.post(`/upload/chunk?${query}&chunkIndex=0`, 'first');
  t.equal(await staged(), 2);
  const { url } = (await api.post(`/upload/merge?${query}`)).json;
  t.equal(String((await api.anonymous.get(url)).body), 'firstsecond');
  t.equal((await api.anonymous.get(url.split('?jwt=')[0])).status, 403);
  t.ok(await eventually(async () => (await staged()) === 0));
});

t.test('check --online tries the bucket of a node that has nothing else', async (t) => {
  const check = (more) => {
    const site = new Site(t);
    const settings = Object.entries({ ...PUBLIC, store_path_count: 0, ...more });
    const conf = site.write('s3.conf', settings.map((pair) => pair.join(' = ')).join('\n'));
    return runCli(site, ['check', '--online', '-c', conf]);
  };
  const [good, bad] = await Promise.all([check(), check({ 'edge.s3.secret_key': 'wrong' })]);
  t.match(good, { code: 0, stdout: /the bucket media \(tokens off\)[^]*ok +bucket media/ });
  t.match(bad, { code: 1, stdout: /FAILED +bucket media.*check edge.s3.secret_key/ });
});

t.test('hybrid uploads to S3, and either backend reaches the ids of both', async (t) => {
  const { address } = await startFakeCluster(t);
  const start = (backend) => startApi(t, { ...PUBLIC, tracker_server: address, 'edge.api.backend': backend });
  const [before, after] = [await start('fastdfs'), await start('hybrid')];
  const [old, fresh] = [await before.upload('old'), await after.upload('fresh')];
  t.match([old.id, fresh.id], [/^group1\//, /^s3:/]);
  t.equal(String((await before.anonymous.get(new URL(fresh.url).pathname)).body), 'fresh');
  for (const [api, { id, size }] of [
    [after, old],
    [before, fresh],
  ]) {
    await api.call('PATCH', `/api/metadata/${id}`, { json: { Seen: '是' } });
    t.has((await api.get(`/api/files/${id}`)).json, { size, metadata: { Seen: '是' } });
    t.equal((await api.call('DELETE', `/api/files/${id}`)).status, 204);
    t.equal((await api.get(`/api/files/${id}`)).status, 404);
  }
});

t.test('a zip holds more objects than there are turns', async (t) => {
  const api = await startApi(t, { ...PRIVATE, 'edge.api.backend': 's3', 'edge.s3.max_requests': 1 });
  const texts = Array.from({ length: 12 }, () => randomBytes(20));
  const files = await Promise.all(texts.map((text, index) => api.upload(text, `${index}.jpg`)));
  const zip = await api.call('POST', '/api/zip', {
    json: { files: files.map(({ id, name }) => ({ id, name })) },
  });
  t.has(zip, { status: 200, complete: true });
  t.ok(texts.every((text) => zip.body.includes(text)));
});
