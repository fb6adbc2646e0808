import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { createCatalogue } from '../../dist/api/state/catalogue.js';
import { openState } from '../../dist/api/state/open.js';
import { Capacity } from '../../dist/api/zip/capacity.js';
import { centralHeader, descriptor, ending, localHeader } from '../../dist/api/zip/format.js';
import { Names } from '../../dist/api/zip/names.js';
import { apiClient, apiSettings, md5, startApi } from '../support/api.js';
import { clientFor, collect, eventually } from '../support/client.js';
import { SELF, skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { childrenOf, needs, serveCli } from '../support/programs.js';
import { holds } from '../support/property.js';
import { cutAfter, errorAnswer, startS3 } from '../support/s3.js';
import { NEEDS_PROC, overwrite, Site, TOKENS_ON } from '../support/site.js';
import { entriesOf, NEEDS_READERS } from '../support/zip.js';

const MB = 2 ** 20;
const SLOW = {
  skip: process.env.SLOW_TESTS !== '1' ? 'needs SLOW_TESTS=1' : NEEDS_READERS.skip || NEEDS_PROC.skip,
  timeout: 900_000,
};
const run = promisify(execFile);
const site = new Site(t);
const accessLog = path.join(site.dir, 'access.log');
const api = await startApi(t, { ...TOKENS_ON, 'edge.access_log': accessLog }, site);
const admin = api.as('root', 'read admin');

const zip = (json, client = api) => client.call('POST', '/api/zip', { json });
const link = (json, client = api) => client.call('POST', '/api/zip/links', { json });
const targetOf = ({ json }) => json.url.replace(/^http:\/\/[^/]+/, '');
const hashesIn = async ({ body }) =>
  (await entriesOf(site.write('got.zip', body))).map(({ name, md5 }) => [name, md5]);
const state = () => openState({ rules: { directory: path.join(site.dir, 'api') } });

t.test('a list of files of every size, in its order', NEEDS_READERS, async (t) => {
  const files = [];
  for (const size of [0, 1, 65_535, 65_536, 65_537, 3 * MB + 1])
    files.push(await api.upload(randomBytes(size), `报告 ${size}.bin`));
  const wishes = [...files.map(({ id }) => ({ id, name: null })), { id: files[5].id, name: '😀/again.bin' }];
  const reply = await zip({ files: wishes, name: '资料' });
  t.match(reply, {
    status: 200,
    complete: true,
    headers: {
      'content-type': 'application/zip',
      'content-disposition': /^attachment;.*filename\*=UTF-8''%E8%B5%84%E6%96%99\.zip$/,
      'cache-control': 'no-store',
    },
  });
  t.strictSame(await hashesIn(reply), [
    ...files.map(({ name, md5 }) => [name, md5]),
    ['😀/again.bin', files[5].md5],
  ]);
});

t.test("an admin may zip any file, which keeps its time and its id's name", NEEDS_READERS, async (t) => {
  const createdAt = Date.UTC(2021, 4, 6, 7, 8, 10) / 1000;
  const files = [site.add({ createdAt }), site.pack({ createdAt, data: randomBytes(100_000) })];
  const { body } = await zip({ files: files.map(({ id }) => ({ id })) }, admin);
  t.strictSame(
    await entriesOf(site.write('got.zip', body)),
    files.map(({ id, data }) => ({ name: path.basename(id), md5: md5(data), time: [2021, 5, 6, 7, 8, 10] })),
  );
});

t.test(
  'files from this disk, a peer and S3',
  { skip: NEEDS_READERS.skip || skipWithoutLoopbackRange },
  async (t) => {
    const [{ site, self, source, replica, serve }, s3] = [await startGroup(t), await startS3(t)];
    const edge = await serve({
      ...apiSettings(site),
      ...s3.settings,
      ...TOKENS_ON,
      'edge.api.backend': 'hybrid',
    });
    const files = [];
    for (const size of [0, 100, 2 * MB]) {
      const [here, there] = [
        site.add({ data: randomBytes(size), source: SELF }),
        source.upload({ data: randomBytes(size) }),
      ];
      for (const { id, data } of [here, there])
        for (const { daemon } of [self, source, replica]) daemon.files.set(id, data);
      const object = await s3.put(`照片/${size}`, randomBytes(size));
      files.push(here, there, { id: `s3:${object.key}`, data: object.data });
    }
    const client = apiClient(edge.url).as('root', 'read admin');
    const order = { files: files.map(({ id }, at) => ({ id, name: String(at) })) };
    t.strictSame(
      await hashesIn(await zip(order, client)),
      files.map(({ data }, at) => [String(at), md5(data)]),
    );
    t.ok(source.peer.requests.length >= 2, 'the peer was read');

    s3.fail(/^GET .*2097152/, cutAfter(MB), errorAnswer(404, 'NoSuchKey'));
    t.match(
      await zip(order, client),
      { status: 200, complete: false },
      'a source that breaks off breaks the zip',
    );
    t.match(await zip({ files: [{ id: 's3:none' }] }, client), {
      status: 404,
      json: { error: { message: /^s3:none/ } },
    });
  },
);

t.test("a folder is its owner's files at any depth", NEEDS_READERS, async (t) => {
  for (const at of ['trip/day 1/a.txt', 'trip/day 1/deep/b.txt', 'trip/day 1/A.txt', 'trip/day 10/c.txt'])
    await api.upload(at, 'x.txt', { path: at });
  await api.as('bob').upload('not hers', 'x.txt', { path: 'trip/day 1/bob.txt' });

  const reply = await zip({ folder: 'trip/day 1/' });
  t.equal(reply.headers['content-disposition'], 'attachment; filename="day 1.zip"');
  t.strictSame(await hashesIn(reply), [
    ['day 1/A.txt', md5('trip/day 1/A.txt')],
    ['day 1/a (2).txt', md5('trip/day 1/a.txt')],
    ['day 1/deep/b.txt', md5('trip/day 1/deep/b.txt')],
  ]);
  t.strictSame(await hashesIn(await zip({ folder: '' }, api.as('bob'))), [
    ['trip/day 1/bob.txt', md5('not hers')],
  ]);
});

t.test('what is wrong is said before the first byte, of a zip and of a link alike', async (t) => {
  const mine = await api.upload('mine');
  const lost = await api.upload('lost', 'x.txt', { path: 'holed/lost.txt' });
  fs.rmSync(site.pathOf(lost.id));
  const [his, nobodys] = [await api.as('bob').upload('his'), site.add()];
  const after = (file) => ({ files: [...Array(30).fill(mine), file] });

  for (const [order, status, message, client] of [
    [{ files: [mine] }, 401, /token/, api.anonymous],
    [{ files: [mine] }, 403, /read/, api.as('alice', 'upload')],
    [after(his), 403, `${his.id}: only the file's owner`],
    [after({ id: nobodys.id }), 403, nobodys.id],
    [after(lost), 404, `${lost.id}: there is no such file`],
    [after({ id: '../../etc/passwd' }), 400, '../../etc/passwd: '],
    [after(null), 400, 'files[30].id'],
    [after({ id: mine.id, name: 7 }), 400, 'files[30].name'],
    [after({ id: mine.id, name: '长'.repeat(400) }), 400, 'at most 1024 bytes'],
    [{ folder: 'holed' }, 404, 'no files in that folder'],
    [{ folder: 'hole' }, 404, 'no files in that folder'],
    [{ folder: 'a/../b' }, 400, '".."'],
    [{ folder: 7 }, 400, 'folder must be text'],
    [{ files: [] }, 400, 'at least one'],
    [{}, 400, 'either files or folder'],
    [{ files: [mine], folder: 'a' }, 400, 'either files or folder'],
    [[], 400, 'JSON object'],
    [{ files: Array(200_001).fill({ id: 'x' }) }, 413, 'at most 200000'],
  ]) {
    for (const ask of [zip, link])
      t.match(await ask(order, client), { status, json: { error: { message } } }, `${status} ${message}`);
  }
  t.equal((await api.post('/api/zip', '{', { 'content-length': 17 * MB })).status, 413);
});

t.test('a later failure breaks the connection, and leaves no file open', NEEDS_PROC, async (t) => {
  const large = site.addSparse(32 * MB);
  for (const [what, spoil] of [
    ['a file is deleted', (file) => fs.rmSync(file.path)],
    ['a file grows', (file) => fs.appendFileSync(file.path, 'more')],
    ['the client leaves', (_, response) => response.destroy()],
  ]) {
    const last = site.add({ data: randomBytes(2 * MB) });
    const made = await link({ files: [{ id: large.id }, { id: last.id }] }, admin);
    const response = await api.edge.open(targetOf(made));
    spoil(last, response);
    const { status, complete, body } = await collect(response);
    t.strictSame({ status, complete }, { status: 200, complete: false }, what);
    t.ok(body.length < made.json.size);
  }
  await t.resolves(site.logged(/had 2097152 bytes, and now has 2097156/));
  await t.resolves(eventually(() => site.openFiles().length === 0));
});

t.test('a link works with no token, on another server of the same state, for five minutes', async (t) => {
  const other = await startApi(t, {
    'edge.api.directory': path.join(site.dir, 'api'),
    store_path0: path.join(site.dir, 'store0'),
    store_path1: path.join(site.dir, 'store1'),
  });
  const file = await api.upload('linked', 'a.txt', { path: 'linked/a.txt' });
  const targets = [];
  for (const order of [{ folder: 'linked' }, { files: [file] }, { files: Array(300).fill(file) }]) {
    const [made, direct] = [await link(order), await zip(order)];
    const target = targetOf(made);
    t.match(made, { status: 201, json: { count: order.files?.length ?? 1, size: direct.body.length } });
    t.ok(target.length < 500);
    for (const { edge } of [api, other]) t.ok((await edge.get(target)).body.equals(direct.body));
    t.match(await api.edge.head(target), { headers: { 'content-length': String(direct.body.length) } });
    t.equal((await api.edge.get(target.replace('token=e', 'token=f'))).status, 403);
    targets.push(target);
  }
  t.equal((await api.edge.get('/api/zip/download')).status, 403);

  const realNow = Date.now;
  t.teardown(() => (Date.now = realNow));
  Date.now = () => realNow() + 301_000;
  for (const target of targets)
    t.match(await api.anonymous.get(target), { status: 403, json: { error: { message: /expired/ } } });
  const fresh = targetOf(await link({ files: Array(30).fill(file) }));
  const shared = await state();
  t.equal((await shared.range('zip/order/', '', 10)).length, 1, 'the next long list clears the expired');
  t.equal(await shared.get('zip/bytes'), String(16 * 1024));
  await shared.close();
  await api.call('DELETE', `/api/files/${file.id}`);
  t.equal((await api.edge.get(fresh)).status, 404, 'the files are checked again');

  await eventually(() => /zip\/download.*\b404\b/.test(fs.readFileSync(accessLog, 'utf8')));
  const logs = fs.readFileSync(accessLog, 'utf8') + fs.readFileSync(site.logFile, 'utf8');
  for (const target of [...targets, fresh]) t.notMatch(logs, target.split('.').at(-1), 'no log has it');
});

t.test('the zips under way have a bound, and each gives its place back', async (t) => {
  const target = targetOf(await link({ files: [{ id: site.addSparse(1024 * MB).id }] }, admin));
  const held = await Promise.all(Array.from({ length: 40 }, () => api.edge.open(target)));
  t.strictSame([...new Set(held.map(({ statusCode }) => statusCode))], [200]);
  t.match(await api.edge.head(target), { status: 503, headers: { 'retry-after': '10' } });
  for (const response of held) response.destroy();
  await t.resolves(eventually(async () => (await api.edge.head(target)).status === 200));

  const capacity = new Capacity();
  const shares = [capacity.take(), capacity.take(), capacity.take()];
  shares[0].growTo(200_000);
  t.throws(() => shares[1].growTo(200_000), { reason: 'overloaded' }, 'large ones count for more');
  shares[2].release();
  t.doesNotThrow(() => shares[1].growTo(200_000));
});

t.test('names', async (t) => {
  for (const [given, expected] of [
    [
      ['a.txt', 'a.txt', 'A.TXT', 'a (2).txt'],
      ['a.txt', 'a (2).txt', 'A (3).TXT', 'a (2) (2).txt'],
    ],
    [
      ['.env', '.env', 'é', 'e\u0301', 'ß', 'SS'],
      ['.env', '.env (2)', 'é', 'e\u0301 (2)', 'ß', 'SS (2)'],
    ],
    [
      ['a', 'a/b', 'A/c'],
      ['a', 'a (2)/b', 'a (2)/c'],
    ],
    [
      ['a/b', 'a'],
      ['a/b', 'a (2)'],
    ],
    [
      ['../../x', '/etc/y', '..\\..\\z', 'C:\\w', '\\\\host\\share'],
      ['x', 'etc/y', 'z', 'C_/w', 'host/share'],
    ],
    [
      ['.. /x', 'x.', 'y:stream', '..', 'a\0\n\u202e\ud800'],
      ['.._/x', 'x_', 'y_stream', 'file', 'a____'],
    ],
    [
      ['nul', 'COM1.txt', 'aux /x', 'console'],
      ['_nul', '_COM1.txt', 'aux_/x', 'console'],
    ],
    [[`${'长'.repeat(200)}.pdf`], [`${'长'.repeat(78)}.pdf`]],
  ]) {
    const names = new Names();
    t.strictSame(
      given.map((name) => names.claim(name)),
      expected,
    );
  }

  const unit = fc.constantFrom('a', 'A', '.', '..', '/', '\\', ' ', ':', ' (2)', 'nul', '😀'.repeat(31));
  const lists = fc.array(fc.string({ unit, maxLength: 6 }), { maxLength: 30, size: 'max' });
  await holds(
    t,
    fc.property(lists, (given) => {
      const names = new Names();
      const claimed = given.map((name) => names.claim(name).toLowerCase());
      const staysPut = (name) =>
        path.win32.resolve('c:\\in', name) === `c:\\in\\${name.replaceAll('/', '\\')}` &&
        path.posix.resolve('/in', name) === `/in/${name}`;
      const isOdd = (segment) => /[. ]$|:|^nul *(\.|$)/.test(segment) || Buffer.byteLength(segment) > 255;
      return (
        new Set(claimed).size === given.length &&
        claimed.every((name) => staysPut(name) && !name.split('/').some(isOdd)) &&
        !claimed.some((name) => claimed.some((other) => other.startsWith(`${name}/`)))
      );
    }),
  );
});

t.test('the records past 4 GiB, around a hole that is never read', needs('python3'), async (t) => {
  for (const size of [2 ** 32 - 1, ...(SLOW.skip ? [] : [2 ** 32 - 2, 5 * 2 ** 30])]) {
    const hole = { name: 'hole', size, offset: 0, crc: 0, modifiedAt: 0 };
    const holeEnd = localHeader(hole).length + size;
    const last = {
      ...hole,
      name: 'last',
      size: 2,
      offset: holeEnd + descriptor(hole).length,
      crc: crc32('hi'),
    };
    const files = Buffer.concat([descriptor(hole), localHeader(last), Buffer.from('hi')]);
    const directory = Buffer.concat([hole, last].map(centralHeader));
    const file = site.write('holed.zip', localHeader(hole));
    overwrite(
      file,
      holeEnd,
      Buffer.concat([files, directory, ending(2, directory.length, holeEnd + files.length)]),
    );
    const script =
      'import sys, zipfile; z = zipfile.ZipFile(sys.argv[1]); print(z.getinfo("hole").file_size, z.read("last"))';
    t.equal((await run('python3', ['-Sc', script, file])).stdout, `${size} b'hi'\n`);
  }
});

/** Saves a zip from a server of its own, and gives its entries and how far that server's memory grew. */
async function zipApart(t, site, order) {
  site.configure(apiSettings(site));
  const server = await serveCli(site);
  const [worker = server.child.pid] = childrenOf(server.child.pid);
  const peakMb = () => /VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${worker}/status`, 'utf8'))[1] >> 10;
  const [before, began, file] = [peakMb(), performance.now(), path.join(site.dir, 'got.zip')];
  const seconds = () => ((performance.now() - began) / 1000).toFixed(1);
  const made = await link(order, apiClient(server.url).as('alice', 'read admin'));
  const linked = seconds();
  await pipeline(await clientFor(server.url).open(targetOf(made)), fs.createWriteStream(file));
  const after = peakMb();
  t.comment(`link at ${linked} s, saved at ${seconds()} s, peak RSS from ${before} to ${after} MB`);
  await server.kill();
  return { entries: await entriesOf(file), grewMb: after - before };
}

if (!SLOW.skip) t.setTimeout(3 * SLOW.timeout);

t.test('past 4 GiB', { ...SLOW }, async (t) => {
  const site = new Site(t);
  const files = [site.add(), site.addSparse(4200 * MB), site.add({ data: randomBytes(MB) }), site.add()];
  const { entries, grewMb } = await zipApart(t, site, { files: files.map(({ id }) => ({ id })) });
  t.equal(entries.length, 4);
  for (const at of [0, 2, 3]) t.equal(entries[at].md5, md5(files[at].data));
  t.ok(grewMb < 50);
});

t.test(
  'a file that is missing past the checked ones breaks one zip, and not the next',
  { ...SLOW },
  async (t) => {
    const kept = await api.upload('kept');
    const lost = await api.upload('lost', 'z', { path: 'long/z' });
    fs.rmSync(site.pathOf(lost.id));
    const opened = await state();
    const catalogue = createCatalogue(opened);
    await Promise.all(
      Array.from({ length: 5000 }, (_, index) => catalogue.add('alice', { ...kept, path: `long/${index}` })),
    );
    await opened.close();
    t.notOk((await zip({ folder: 'long' })).complete);
    t.equal((await hashesIn(await zip({ folder: 'long' }))).length, 5000);
  },
);

t.test('100,000 entries', { ...SLOW }, async (t) => {
  const site = new Site(t);
  const files = Array.from({ length: 100_000 }, (_, number) => {
    const { id, data } = site.add({ data: `file ${number}` });
    const name = `many/${String(number).padStart(6, '0')}.txt`;
    return { id, name, path: name, size: data.length, md5: md5(data) };
  });
  const shared = await openState({ rules: { directory: path.join(site.dir, 'api') } });
  const catalogue = createCatalogue(shared);
  for (let at = 0; at < files.length; at += 1000)
    await Promise.all(files.slice(at, at + 1000).map((file) => catalogue.add('alice', file)));
  await shared.close();

  const digestOf = (list) => md5(list.map(({ name, md5 }) => name + md5).join());
  for (const order of [{ folder: 'many' }, { files: files.map(({ id, name }) => ({ id, name })) }])
    t.equal(digestOf((await zipApart(t, site, order)).entries), digestOf(files));
});
