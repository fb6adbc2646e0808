// A visitor gets the file that the id names, or can tell that it did not.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { CRCS } from '../../dist/fastdfs/crc.js';
import { parseFileId } from '../../dist/fastdfs/file-id.js';
import { slotHeaderFor } from '../../dist/fastdfs/trunk.js';
import { blockCrcsOf, checkedBytes } from '../../dist/store/slot.js';
import { ADMIN_ON, scrape } from '../support/admin.js';
import {
  GATEWAY,
  PEER_MODIFIED,
  SELF,
  SOURCE,
  skipWithoutLoopbackRange,
  startGroup,
  TWO_DAYS,
} from '../support/cluster.js';
import { holds } from '../support/property.js';
import { mint, overwrite, Site } from '../support/site.js';

const [, oldCrc32] = CRCS;
t.jobs = 4;
const IN_GROUP = { skip: skipWithoutLoopbackRange };
const SIZES = [1, 3000, 20_000, 200_000];
const SLOT_SIZES = [3000, 65_536, 200_000, 700_000];

function damaged(file) {
  const data = Buffer.from(file.data);
  data[data.length >> 1] ^= 1;
  return { ...file, data };
}

const slotOf = (data, fields) =>
  mint({ data, slot: { trunkId: 1, offset: 0, allocated: data.length + 24 }, ...fields });
const isMarked = ({ headers }) =>
  headers['cache-control'] === 'no-cache' && headers.etag.startsWith('"damaged-');

t.test('a damaged copy is logged, counted, and not for caching', async (t) => {
  const site = new Site(t);
  const edge = await site.serve(ADMIN_ON);
  t.equal((await scrape(edge.admin))('fdfs_edge_damaged_copies_total'), 0);
  for (const size of SIZES) {
    const data = randomBytes(size);
    const { id } = site.put(damaged(mint({ data })));
    const { etag } = (await edge.get(site.put({ id: id.replace('/0A/', '/0B/'), data }).id)).headers;
    for (const headers of [{}, { 'if-none-match': etag }, { range: 'bytes=0-0', 'if-range': etag }]) {
      const reply = await edge.get(id, headers);
      t.ok(reply.status === 200 && isMarked(reply), `${size} bytes, ${Object.keys(headers)}`);
    }
    t.notOk(isMarked(await edge.get(site.add({ data, crc32: oldCrc32(data) }).id)), 'the old CRC passes');
  }
  t.equal((await scrape(edge.admin))('fdfs_edge_damaged_copies_total', 'local', 'crc'), SIZES.length * 3);
  await site.logged(/wrong_crc.*store0.*does not have the CRC/);
});

t.test('a remembered verdict ends with the version that it was for', async (t) => {
  const site = new Site(t);
  const files = [3000, 100_000, 1_000_000].map((size) => site.add({ data: randomBytes(size) }));
  const edge = await site.serve({ 'edge.crc_max_file_size': '1MB' });
  await sleep(2100);
  for (const file of files) {
    for (let i = 0; i < 3; i++) t.notOk(isMarked(await edge.get(file.id)));
    overwrite(file.path, 0, damaged(file).data);
    const atOnce = await edge.get(file.id);
    t.ok(isMarked(atOnce) || atOnce.body.equals(file.data), 'the new bytes never have the old ETag');
  }
  await sleep(2100);
  for (const file of files) {
    for (let i = 0; i < 2; i++) t.ok(isMarked(await edge.get(file.id)));
    overwrite(file.path, 0, file.data);
    t.notOk(isMarked(await edge.get(file.id)), 'it has been mended');
  }
});

t.test('no part of a slot is served unless all of it has its CRC', async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  for (const size of SLOT_SIZES) {
    const data = randomBytes(size);
    const [bad, old] = [
      site.pack({ data, crc32: (crc32(data) ^ 1) >>> 0 }),
      site.pack({ data, crc32: oldCrc32(data) }),
    ];
    for (const headers of [{}, { range: 'bytes=0-9' }])
      t.equal((await edge.get(bad.id, headers)).status, 500);
    t.ok((await edge.get(old.id)).body.equals(data));
    t.ok((await edge.get(old.id, { range: 'bytes=1000-' })).body.equals(data.subarray(1000)));
  }
  await site.logged(/wrong_crc.*the slot at/);
});

t.test('a planted header that passed over free space does not read what is put there later', async (t) => {
  for (const size of SLOT_SIZES) {
    const site = new Site(t);
    const edge = await site.serve();
    const madeUp = mint({ data: Buffer.alloc(size), slot: { trunkId: 1, offset: 24, allocated: size + 24 } });
    const { path } = site.pack({ data: slotHeaderFor(parseFileId(madeUp.id)) });
    fs.truncateSync(path, 2 ** 20);
    t.equal((await edge.get(madeUp.id)).status, 200, 'zeros can be guessed');
    overwrite(path, 48 + size - 100, Buffer.from('private'));
    for (const headers of [{}, { range: 'bytes=-200' }, {}])
      t.notOk((await edge.get(madeUp.id, headers)).body.includes('private'), `${size} bytes`);
  }
});

t.test('any slice of a slot comes out whole, however its bytes arrive', (t) =>
  holds(
    t,
    fc.asyncProperty(
      fc.integer({ min: 1, max: 300_000 }),
      fc.nat(),
      fc.nat(),
      fc.integer({ min: 999, max: 140_000 }),
      async (size, a, b, step) => {
        const data = randomBytes(size);
        const offset = a % size;
        const length = 1 + (b % (size - offset));
        function* read(slice) {
          const bytes = data.subarray(slice.offset, slice.offset + slice.length);
          for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
        }
        const crcs = await blockCrcsOf(crc32(data), size, () => read({ offset: 0, length: size }));
        const chunks = [];
        for await (const chunk of checkedBytes(
          { offset, length },
          size,
          crcs,
          read,
          () => new Error('mismatch'),
        ))
          chunks.push(Buffer.from(chunk));
        return Buffer.concat(chunks).equals(data.subarray(offset, offset + length));
      },
    ),
    200,
  ),
);

t.test('with edge.fallback = always, a good copy is served', { ...IN_GROUP }, async (t) => {
  const { site, source, replica, serve } = await startGroup(t);
  const edge = await serve({ 'edge.fallback': 'always' });
  const old = { source: SELF, age: TWO_DAYS };
  const file = replica.add(mint(old));
  source.add(site.put(damaged(file)));
  const packed = replica.add(site.pack(old));
  overwrite(packed.path, 24, damaged(packed).data);
  for (const { id, data } of [file, packed])
    t.has(await edge.get(id), { body: data, headers: { 'cache-control': 'public, max-age=2592000' } });
  await replica.stop();
  t.ok(isMarked(await edge.get(file.id)), 'and otherwise the damaged one');
});

t.test('a file that is longer than its id says is not arriving', { ...IN_GROUP }, async (t) => {
  const { site, source, serve } = await startGroup(t);
  const file = site.add({ source: SOURCE, size: 100 });
  t.strictSame((await (await serve()).get(file.id)).body, file.data);
  t.equal(source.peer.connections, 0);
});

for (const [way, settings] of Object.entries({ 'of our group': {}, 'of another group': GATEWAY })) {
  t.test(`a damaged copy on a member ${way}`, { ...IN_GROUP }, async (t) => {
    const { site, source, replica, serve } = await startGroup(t);
    const edge = await serve({ ...ADMIN_ON, ...settings });
    for (const size of SIZES) {
      const file = mint({ source: SOURCE, data: randomBytes(size) });
      source.add(damaged(file));
      for (const headers of [{}, { range: 'bytes=0-0' }]) t.ok(isMarked(await edge.get(file.id, headers)));
      replica.add(file);
      t.has(await edge.get(file.id), {
        body: file.data,
        headers: { 'cache-control': 'public, max-age=2592000' },
      });
    }
    t.ok((await scrape(edge.admin))('fdfs_edge_damaged_copies_total', 'peer', 'crc') >= SIZES.length * 3);
    await site.logged(/wrong_crc.*127.0.0.3/);
  });

  t.test(`a made-up slot is not read through a member ${way}`, { ...IN_GROUP }, async (t) => {
    const { source, replica, serve } = await startGroup(t);
    const edge = await serve(settings);
    for (const size of SLOT_SIZES) {
      const file = slotOf(randomBytes(size), { source: SOURCE });
      source.add(damaged(file));
      // A daemon takes this for a slot too, although no daemon would end a name so.
      const disguised = source.add({ ...file, id: `${file.id.slice(0, -7)}a-b.bin` });
      for (const { id } of [file, disguised])
        for (const headers of [{}, { range: 'bytes=0-9' }])
          t.equal((await edge.get(id, headers)).status, 502);
      replica.add(file);
      t.ok((await edge.get(file.id)).body.equals(file.data));
      t.ok(
        (await edge.get(file.id, { range: 'bytes=1000-2999' })).body.equals(file.data.subarray(1000, 3000)),
      );
      t.ok((await edge.get(file.id)).body.equals(file.data), "the replica's verdict is not the source's");
    }
  });
}

t.test('a placeholder is not taken for a slot', { ...IN_GROUP }, async (t) => {
  const { source, replica, serve } = await startGroup(t);
  const edge = await serve(GATEWAY);
  source.peer.respond = (response) => response.setHeader('last-modified', PEER_MODIFIED).end('placeholder');
  for (const size of SLOT_SIZES) {
    const file = replica.add(slotOf(randomBytes(size), { source: SOURCE, age: TWO_DAYS }));
    t.ok((await edge.get(file.id)).body.equals(file.data));
  }
});

t.test(
  "a copy that its own node calls damaged is not taken from that node's daemon",
  { ...IN_GROUP },
  async (t) => {
    const { source, replica, serve } = await startGroup(t);
    const file = replica.add(mint({ source: SOURCE, data: randomBytes(900_000) }));
    const { data } = source.add(damaged(file));
    source.peer.respond = (response) =>
      response.writeHead(200, { etag: '"damaged-1"', 'last-modified': PEER_MODIFIED }).end(data);
    t.ok((await (await serve()).get(file.id)).body.equals(file.data));
  },
);

t.test('a miss that looks like the id of a rebuilt daemon names the setting', async (t) => {
  const site = new Site(t);
  const { id } = slotOf(randomBytes(10));
  t.equal((await (await site.serve()).get(`${id.slice(0, -7)}1234567890123.jpg`)).status, 404);
  await site.logged(/edge.extension_length = 16/);
});
