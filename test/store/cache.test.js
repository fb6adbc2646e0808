import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { overwrite, Site } from '../support/site.js';
import { serveTransport } from '../support/transport.js';

async function originOf(edge, { id }) {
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

t.test('small files get a prebuilt reply, within the size of the cache', async (t) => {
  const site = new Site(t);
  const edge = await serveTransport(site, { settings: { 'edge.cache_size': '1MB' } });
  const small = site.add();
  await sleep(2100);
  const first = await originOf(edge, small);
  t.equal(first.origin, 'cache');
  await sleep(1000);
  t.equal(await originOf(edge, small), first, 'revalidation keeps it');
  t.equal(
    (await originOf(edge, site.add({ data: Buffer.alloc(300_000) }))).origin,
    'disk',
    'a large file is streamed',
  );

  for (let i = 0; i < 12; i++) {
    const file = site.add({ data: Buffer.alloc(100_000) });
    for (let hit = 0; hit < 4; hit++) await edge.get(file.id);
  }
  t.not(await originOf(edge, small), first, 'more than 1 MB of other files pushed it out');
});
