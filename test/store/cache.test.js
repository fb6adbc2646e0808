import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { eventually } from '../support/client.js';
import { NEEDS_PROC, overwrite, Site } from '../support/site.js';
import { serveTransport } from '../support/transport.js';

async function replyTo(edge, { id }) {
  await edge.get(id);
  return edge.exchanges.at(-1).reply;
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

t.test('small files get a prebuilt reply, and a scan does not flush them', async (t) => {
  const site = new Site(t);
  const edge = await serveTransport(site, { settings: { 'edge.cache_size': '1MB' } });
  const hot = site.add({ data: Buffer.alloc(100_000) });
  await sleep(2100);
  t.equal((await replyTo(edge, hot)).origin, 'disk');
  const prebuilt = await replyTo(edge, hot);
  t.equal(prebuilt.origin, 'cache');
  await sleep(1000);
  t.equal(await replyTo(edge, hot), prebuilt, 'revalidation keeps it');

  const large = site.add({ data: Buffer.alloc(300_000) });
  await edge.get(large.id);
  t.equal((await replyTo(edge, large)).origin, 'disk', 'a large file is streamed');

  async function visitOthers(visits) {
    for (let i = 0; i < 30; i++) {
      const file = site.add({ data: Buffer.alloc(100_000) });
      for (let visit = 0; visit < visits; visit++) await edge.get(file.id);
    }
  }
  await visitOthers(2);
  t.equal((await replyTo(edge, hot)).origin, 'cache', '3 MB of files seen twice leave it in');
  await sleep(3100);
  await visitOthers(4);
  t.equal((await replyTo(edge, hot)).origin, 'disk', '3 MB of popular ones push it out, once it is idle');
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
