import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { collect } from '../support/client.js';
import { needs } from '../support/programs.js';
import { mint, overwrite, Site } from '../support/site.js';

const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const slaveOf = (id, suffix) => id.replace(/\.\w+$/, suffix);

for (const fixture of ['6.16.1-trunk', '5.05-plain']) {
  for (const settings of [{}, { 'edge.cache_size': 0 }, { 'edge.cache_size': 0, 'edge.sendfile': false }]) {
    t.test(`a store written by FastDFS ${fixture}, with ${JSON.stringify(settings)}`, async (t) => {
      const site = new Site(t);
      const { files, absent } = site.copyFixture(fixture);
      const edge = await site.serve(settings);
      for (const file of [...files, ...files]) {
        const { status, body, headers } = await edge.get(file.id);
        t.strictSame(
          [status, sha256(body), file.type && headers['content-type']],
          [200, file.sha256, file.type],
          file.label,
        );
      }
      for (const { id, label } of absent) t.equal((await edge.get(id)).status, 404, label);
    });
  }
}

t.test('a file over 4 GiB', async (t) => {
  const site = new Site(t);
  const size = 5 * 2 ** 30;
  const file = site.addSparse(size);
  overwrite(file.path, 2 ** 32 + 5, Buffer.from('past the mark'));
  const edge = await site.serve();
  t.has((await edge.head(file.id)).headers, {
    'content-length': String(size),
    'cache-control': 'public, max-age=2592000',
  });
  const reply = await edge.get(file.id, { range: `bytes=${2 ** 32 + 5}-${2 ** 32 + 17}` });
  t.equal(String(reply.body), 'past the mark');
});

t.test('links', async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  const [master, target, elsewhere] = [
    site.add(),
    site.add({ data: 'target' }),
    site.add({ data: 'other disk', store: 'M01' }),
  ];
  site.write(`${target.path}-m`, 'metadata');
  const link = (suffix, to) => (
    fs.symlinkSync(to, site.pathOf(slaveOf(master.id, suffix))),
    slaveOf(master.id, suffix)
  );
  const outside = site.write(`outside/data/00/0A/${mint().id.split('/').at(-1)}`, 'not in a store');
  for (const [title, id, expected] of [
    ['absolute', link('_a.bin', target.path), 'target'],
    ['relative', link('_b.bin', target.path.split('/').at(-1)), 'target'],
    ['written before the store moved', link('_c.bin', target.path.replace(site.dir, '/old/place')), 'target'],
    ['to another store path', link('_d.bin', elsewhere.path), 'other disk'],
    ['packed in a trunk', site.pack({ type: 'L', data: target.id.slice('group1/'.length) }).id, 'target'],
    ['to the configuration', link('_e.bin', site.conf), 404],
    ['to a look-alike of a store', link('_f.bin', outside), 404],
    ['to metadata', link('_g.bin', `${target.path}-m`), 404],
    ['to itself', link('_h.bin', site.pathOf(slaveOf(master.id, '_h.bin'))), 404],
    [
      'packed, and climbing out',
      site.pack({ type: 'L', data: 'M00/00/0A/../../../../mod_fastdfs.conf' }).id,
      404,
    ],
  ]) {
    const { status, body } = await edge.get(id);
    t.equal(status === 200 ? String(body) : status, expected, title);
  }
});

t.test("a slave whose name is as long as its master's", async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  for (const master of [site.add({ extension: 'jpg' }), site.pack({ extension: 'jpg' })]) {
    const slave = site.put({ id: slaveOf(master.id, '.png'), data: Buffer.from('slave') });
    t.strictSame((await edge.get(slave.id)).body, slave.data);
  }
});

t.test('a file of the wrong size is served as it is, uncached and logged', async (t) => {
  const site = new Site(t);
  const file = site.add({ data: 'short', size: 100 });
  const edge = await site.serve();
  const reply = await edge.get(file.id);
  t.strictSame([String(reply.body), reply.headers['cache-control']], ['short', 'no-cache']);
  await site.logged(/has 5 bytes but its id says 100/);
  fs.writeFileSync(file.path, Buffer.alloc(100));
  t.equal((await edge.get(file.id)).body.length, 100, 'its repair shows at once');
});

t.test('a slot that is freed mid-download does not leak its next owner', async (t) => {
  const site = new Site(t);
  const file = site.pack({ data: Buffer.alloc(48 * 2 ** 20) });
  const response = await (await site.serve()).open(file.id);
  file.free();
  overwrite(file.path, 40 * 2 ** 20, Buffer.from('private'));
  const { complete, body } = await collect(response);
  t.strictSame([complete, body.includes('private')], [false, false]);
});

t.test('a trunk file that was cut short is an error, before any 200', async (t) => {
  const site = new Site(t);
  const file = site.pack({ data: randomBytes(500_000) });
  fs.truncateSync(file.path, 1000);
  t.equal((await (await site.serve()).get(file.id)).status, 500);
  await site.logged(/000001/);
});

t.test('a directory or a FIFO is no file', needs('mkfifo'), async (t) => {
  const site = new Site(t);
  const [directory, fifo] = [mint(), mint()];
  fs.mkdirSync(site.pathOf(directory.id), { recursive: true });
  execFileSync('mkfifo', [site.pathOf(fifo.id)]);
  const edge = await site.serve();
  for (const { id } of [directory, fifo]) t.equal((await edge.get(id)).status, 404);
});
