import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { CLOSE, headFor } from '../support/client.js';
import { launch, needs, renderInChromium } from '../support/programs.js';
import { now, SECRET, Site, TOKENS_ON } from '../support/site.js';

const site = new Site(t);
site.write('mime.types', 'text/x-custom txt\ntext/html page\n');
const edge = await site.serve({ flv_support: true, 'http.mime_types_filename': 'mime.types' });
const file = site.add();

t.test('HEAD has the headers of GET, and ignores Range', async (t) => {
  const [got, headed] = [await edge.get(file.id), await edge.head(file.id, { range: 'bytes=0-0' })];
  t.strictSame({ ...headed.headers, date: 0 }, { ...got.headers, date: 0 });
  t.ok(Date.parse(got.headers.date));
  for (const id of [file.id, 'nothing'])
    t.match(await edge.raw(headFor(id, CLOSE).replace('GET', 'HEAD')), /\r\n\r\n$/);
});

t.test('a 304 has validators and cache headers, and outranks a range', async (t) => {
  const { etag } = (await edge.get(file.id)).headers;
  const reply = await edge.get(file.id, { 'if-none-match': etag, range: 'bytes=999999-' });
  t.has(reply, {
    status: 304,
    headers: { etag, 'cache-control': 'public, max-age=2592000', 'content-length': undefined },
  });
});

t.test('Last-Modified is never ahead of Date', async (t) => {
  const { headers } = await edge.get(site.add({ age: -3600 }).id);
  t.ok(Date.parse(headers['last-modified']) <= Date.parse(headers.date));
});

t.test('several ranges', async (t) => {
  for (const { id, data } of [
    file,
    site.add({ data: randomBytes(400_000) }),
    site.pack({ data: randomBytes(400_000) }),
  ]) {
    const { headers, body } = await edge.get(id, { range: 'bytes=-2000,5-9' });
    const boundary = /^multipart\/byteranges; boundary=(.+)/.exec(headers['content-type'])[1];
    const part = (first, last) =>
      `\r\n--${boundary}\r\nContent-Type: application/octet-stream\r\nContent-Range: bytes ${first}-${last}/${data.length}\r\n\r\n` +
      data.toString('latin1', first, last + 1);
    t.ok(
      body.toString('latin1') ===
        `${part(data.length - 2000, data.length - 1)}${part(5, 9)}\r\n--${boundary}--\r\n`,
    );
  }
  const ranges = (count) => ({
    range: `bytes=${Array.from({ length: count }, (_, i) => `${i * 2}-${i * 2}`)}`,
  });
  t.equal((await edge.get(file.id, ranges(32))).status, 206);
  t.has(await edge.get(file.id, ranges(33)), { status: 416, headers: { 'content-range': 'bytes */3000' } });
  await site.logged(/edge.max_ranges/);
  const single = await site.serve({ 'http.multi_range.enabled': false });
  t.equal((await single.get(file.id, ranges(2))).status, 416);
});

t.test('types, and the sandbox for those that run scripts', async (t) => {
  for (const [extension, type, policy] of [
    ['txt', 'text/x-custom'],
    ['WEBP', 'image/webp'],
    ['pdf', 'application/pdf'],
    ['zzz', 'application/octet-stream'],
    ['svg', 'image/svg+xml', 'sandbox'],
    ['xml', 'application/xml', 'sandbox'],
    ['xhtml', 'application/xhtml+xml', 'sandbox'],
    ['page', 'text/html', 'sandbox'],
  ]) {
    const { headers } = await edge.get(site.add({ extension }).id);
    t.strictSame(
      [headers['content-type'], headers['content-security-policy'], headers['x-content-type-options']],
      [type, policy, 'nosniff'],
    );
  }
});

t.test("an uploaded page's script runs only with edge.sandbox off", needs('chromium'), async (t) => {
  const { id } = site.add({
    extension: 'html',
    data: '<p>inert</p><script>document.body.textContent = 6 * 7</script>',
  });
  const unguarded = await site.serve({ 'edge.sandbox': false });
  t.match(await renderInChromium(site, `${edge.url}/${id}`), '<p>inert</p>');
  t.match(await renderInChromium(site, `${unguarded.url}/${id}`), '<body>42');
});

t.test('edge.charset', async (t) => {
  const site = new Site(t);
  site.write('mime.types', 'text/x-log;charset=gbk log\n');
  const edge = await site.serve({ 'edge.charset': 'UTF-8', 'http.mime_types_filename': 'mime.types' });
  for (const [extension, type] of [
    ['txt', 'text/plain; charset=utf-8'],
    ['html', 'text/html; charset=utf-8'],
    ['xml', 'application/xml; charset=utf-8'],
    ['log', 'text/x-log;charset=gbk'],
    ['jpg', 'image/jpeg'],
  ]) {
    const { headers } = await edge.get(site.add({ extension }).id);
    t.equal(headers['content-type'], type);
    t.equal(headers['content-security-policy'], /ml$/.test(extension) ? 'sandbox' : undefined);
  }
  await t.rejects(site.serve({ 'edge.charset': 'utf-9' }), /expected a charset/);
});

t.test('curl -OJ saves a file under its name', needs('curl'), async (t) => {
  const name = '年度报告; (终稿).pdf';
  const url = `${edge.url}/${file.id}?filename=${encodeURIComponent(name)}`;
  const scratch = new Site(t);
  await launch(scratch, 'curl', ['-sOJ', '--noproxy', '*', url], { cwd: scratch.dir }).exit;
  t.ok(fs.readFileSync(`${scratch.dir}/${name}`).equals(file.data));
});

t.test('download names', async (t) => {
  const raw = (name) => Buffer.from(name).toString('latin1');
  for (const [query, expected] of [
    ['filename=a+b.txt', 'attachment; filename="a b.txt"'],
    ['filename=', 'attachment'],
    ['attname=..%2F..%5Ca%0D%0A%22.txt', 'attachment; filename=".._.._a__\\".txt"'],
    ['filename=%25E5%25B9%25B4', `attachment; filename="${raw('年')}"; filename*=UTF-8''%E5%B9%B4`],
    [
      'filename=%C4%EA%B1%A8.pdf',
      `attachment; filename="${raw('年报.pdf')}"; filename*=UTF-8''%E5%B9%B4%E6%8A%A5.pdf`,
    ],
    ['filename=caf%C3%A9', `attachment; filename="${raw('café')}"; filename*=UTF-8''caf%C3%A9`],
    ['filename=%25C4%25EA', `attachment; filename="${raw('年')}"; filename*=UTF-8''%E5%B9%B4`],
    ['filename=a%2520b%252F%250A.txt', 'attachment; filename="a b__.txt"'],
    ['filename=100%25deal', `attachment; filename=100%deal; filename*=UTF-8''100%25deal`],
    ['filename=a.pdf&inline=1', 'inline; filename=a.pdf'],
    ['filename=a.pdf&inline=0', 'attachment; filename=a.pdf'],
    ['inline=1', undefined],
  ]) {
    t.equal((await edge.get(`${file.id}?${query}`)).headers['content-disposition'], expected, query);
  }
  t.match(
    await edge.raw(headFor(`${file.id}?filename=\xe5\xb9\xb4`, CLOSE)),
    "UTF-8''%E5%B9%B4\r\n",
    'unescaped UTF-8',
  );
  t.equal(
    (await edge.get(file.id)).headers['content-disposition'],
    undefined,
    'the cached reply is untouched',
  );
  t.equal((await edge.get(`${file.id}?filename=${'a'.repeat(801)}`)).status, 400);
});

t.test('FLV seeking', async (t) => {
  const { id } = site.add({ extension: 'flv', data: '0123456789' });
  const header = 'FLV\x01\x01\0\0\0\x09\0\0\0\x09';
  for (const [query, expected] of [
    ['start=4', `${header}456789`],
    ['start=4&end=6', `${header}45`],
    ['start=4&end=99', `${header}456789`],
    ['start=4&end=0', `${header}456789`],
    ['start=0&end=3', '012'],
    ['start=soon', '0123456789'],
    ['start=10', '400 Bad Request\n'],
  ]) {
    t.equal(String((await edge.get(`${id}?${query}`)).body), expected, query);
  }
  t.strictSame((await edge.get(`${file.id}?start=4`)).body, file.data, 'other types are whole');
});

t.test('links of different ages to one cached file each get their own lifetime', async (t) => {
  const guarded = await site.serve(TOKENS_ON);
  for (const [timestamp, expected] of [
    [now() - 500, /=(100|9\d)$/],
    [0, /=2592000$/],
    [now() - 100, /=(500|49\d)$/],
  ]) {
    t.match(
      (await guarded.get(signLink(file.id, { secret: SECRET, timestamp }))).headers['cache-control'],
      expected,
    );
  }
});
