import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { collect, eventually, headFor } from '../support/client.js';
import { inEveryWay, NEEDS_PROC, overwrite, Site } from '../support/site.js';
import { serveTransport } from '../support/transport.js';

async function replyTo(edge, { id }) {
  await edge.get(id);
  return edge.completed.at(-1).reply;
}

t.test('a change on disk shows after a second, whatever is cached', async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  const files = {
    deleted: site.add(),
    deletedLarge: site.add({ data: Buffer.alloc(400_000) }),
    freed: site.pack(),
    rewritten: site.add({ data: 'before' }),
    modified: site.add({ data: 'before', appender: true }),
  };
  await sleep(2100); // Old enough for the cache to trust their times.
  const etags = {};
  for (const [name, { id }] of Object.entries(files)) etags[name] = (await edge.get(id)).headers.etag;

  fs.rmSync(files.deleted.path);
  fs.rmSync(files.deletedLarge.path);
  files.freed.free();
  for (const { path } of [files.rewritten, files.modified]) overwrite(path, 0, Buffer.from('after!'));
  await sleep(1000);

  const again = (name) => edge.get(files[name].id, { 'if-none-match': etags[name] });
  for (const name of ['deleted', 'deletedLarge', 'freed']) t.equal((await again(name)).status, 404, name);
  t.equal(String((await edge.get(files.rewritten.id)).body), 'after!');
  t.equal(String((await again('modified')).body), 'after!', 'an appender of the same size has a new ETag');
});

t.test('very small files come from memory, and a scan does not flush them', async (t) => {
  const site = new Site(t);
  const edge = await serveTransport(site, { settings: { 'edge.cache_size': '100KB' } });
  const hot = site.add({ data: Buffer.alloc(8000) });
  await sleep(2100);
  t.equal((await replyTo(edge, hot)).servedFrom, 'disk');
  t.equal((await replyTo(edge, hot)).servedFrom, 'cache');
  await sleep(1000);
  t.equal((await replyTo(edge, hot)).servedFrom, 'cache', 'revalidation keeps it');

  const large = site.add({ data: Buffer.alloc(17_000) });
  await edge.get(large.id);
  t.equal((await replyTo(edge, large)).servedFrom, 'disk', 'a larger file is sent from its descriptor');

  async function visitOthers(visits) {
    for (let i = 0; i < 30; i++) {
      const file = site.add({ data: Buffer.alloc(8000) });
      for (let visit = 0; visit < visits; visit++) await edge.get(file.id);
    }
  }
  await visitOthers(2);
  t.equal((await replyTo(edge, hot)).servedFrom, 'cache', '240 KB of files seen twice leave it in');
  await sleep(3100);
  await visitOthers(12);
  t.equal(
    (await replyTo(edge, hot)).servedFrom,
    'disk',
    '240 KB of popular ones push it out, once it is idle',
  );
});

t.test('a copy that has long been idle is kept only if its file is unchanged', async (t) => {
  const site = new Site(t);
  const edge = await serveTransport(site);
  const [same, changed] = [site.add({ data: 'before' }), site.add({ data: 'before' })];
  await sleep(2100);
  for (const file of [same, changed]) await edge.get(file.id);
  overwrite(changed.path, 0, Buffer.from('after!'));
  // After 5 s the path may have left the kernel's cache, so the file is looked up afresh.
  await sleep(5100);
  t.equal((await replyTo(edge, same)).servedFrom, 'cache');
  t.equal(String((await edge.get(changed.id)).body), 'after!');
});

t.test('a large file is opened once for many requests, and let go afterwards', NEEDS_PROC, async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  const file = site.addSparse(2 ** 30);
  await edge.head(file.id);
  const responses = await Promise.all(Array.from({ length: 20 }, () => edge.open(file.id)));
  t.ok(site.openFiles().length < 20);
  fs.rmSync(file.path);
  await sleep(2100);
  t.ok(site.openFiles().length > 0, 'its readers keep it past the cache');
  for (const response of responses) response.destroy();
  await eventually(() => site.openFiles().length === 0);
});

t.test('a kept descriptor does not hold a deleted file for long, asked for or not', NEEDS_PROC, async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  const files = [site.add({ data: randomBytes(50_000) }), site.pack({ data: randomBytes(50_000) })];
  for (const { id } of files) await edge.get(id);
  t.equal(site.openFiles().length, 2);
  for (const { path } of files) fs.rmSync(path);
  await eventually(() => site.openFiles().length === 0);
});

t.test('edge.cache_open_files bounds the files that are kept open', NEEDS_PROC, async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ 'edge.cache_open_files': 5 });
  for (let i = 0; i < 20; i++) {
    const file = site.add({ data: randomBytes(20_000) });
    for (let visit = 0; visit < 4; visit++) await edge.get(file.id);
  }
  t.ok(await eventually(() => site.openFiles().length === 5));
});

inEveryWay(t, 'a kept file that is rewritten is never sent under its old length', async (t, settings) => {
  const site = new Site(t);
  const edge = await site.serve(settings);
  const file = site.add({ data: randomBytes(50_000) });
  for (const size of [70_000, 30_000]) {
    fs.writeFileSync(file.path, file.data);
    for (let visit = 0; visit < 3; visit++) await edge.get(file.id);
    const rewritten = randomBytes(size);
    fs.writeFileSync(file.path, rewritten);
    t.ok((await edge.get(file.id)).body.equals(rewritten));
  }
});

t.test('a directory that is moved away takes its kept files with it', async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  const files = [site.add(), site.add({ data: randomBytes(50_000) })];
  await sleep(2100);
  for (const { id } of files) await edge.get(id);
  fs.renameSync(`${site.dir}/store0/data/00`, `${site.dir}/store0/data/moved`);
  await sleep(1000);
  for (const { id } of files) t.equal((await edge.get(id)).status, 404);
});

t.test('a copy that is evicted during a slow download keeps its bytes', async (t) => {
  const site = new Site(t);
  const edge = await serveTransport(site, {
    settings: { 'edge.cache_size': '24MB', 'edge.cache_max_file_size': '20MB' },
  });
  const [first, second] = [1, 2].map(() => site.add({ data: randomBytes(20_000_000) }));
  await edge.head(first.id);
  const download = await edge.open(first.id);
  await sleep(3100);
  for (let visit = 0; visit < 5; visit++) t.ok((await edge.get(second.id)).body.equals(second.data));
  t.ok((await collect(download)).body.equals(first.data));
  t.equal((await eventually(() => edge.completed[6])).reply.servedFrom, 'cache');
});

t.test('a client that reads late gets the right ranges of files in memory', async (t) => {
  const site = new Site(t);
  const files = [1, 2, 3].map(() => site.add({ data: Buffer.from(randomBytes(8000).toString('hex')) }));
  const edge = await serveTransport(site);
  const client = edge.connect();
  const asked = Array.from({ length: 1500 }, (_, start) => ({ ...files[start % files.length], start }));
  client.socket.pause().end(asked.map(({ id, start }) => headFor(id, `Range: bytes=${start}-`)).join(''));
  await sleep(500);
  t.ok(edge.completed.length < asked.length, 'the socket has filled up');
  client.socket.resume();
  const bodies = (await client.closed).split('HTTP/1.1 206').map((reply) => reply.split('\r\n\r\n')[1]);
  t.equal(
    asked.findIndex(({ data, start }, index) => bodies[index + 1] !== data.toString('latin1', start)),
    -1,
  );
  t.equal(edge.completed.at(-1).reply.servedFrom, 'cache');
});
