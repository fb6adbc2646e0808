import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { CRCS } from '../../dist/fastdfs/crc.js';
import { parseFileId } from '../../dist/fastdfs/file-id.js';
import { mintName } from '../../dist/fastdfs/mint.js';
import { slotHeaderFor } from '../../dist/fastdfs/trunk.js';
import { noCounts } from '../../dist/verify/findings.js';
import { Reader } from '../../dist/verify/reader.js';
import { checkTrunkFile } from '../../dist/verify/trunk-files.js';
import { startFakeStorage, startFakeTracker } from '../support/fake-fastdfs.js';
import { launch, launchCli, MAIN, needs, runCli } from '../support/programs.js';
import { skipWithoutLoopbackRange } from '../support/cluster.js';
import { holds } from '../support/property.js';
import { mint, overwrite, Site } from '../support/site.js';

const [, oldCrc32] = CRCS;
const DAY = 86_400;
const REPLICA = '127.0.0.3';
t.jobs = 4;

async function verify(site, settings, ...flags) {
  const { code, stdout } = await runCli(site, ['verify', '--json', '-c', site.configure(settings), ...flags]);
  const { findings, summary } = JSON.parse(stdout);
  const places = findings.map(({ kind, id, offset, path }) => `${kind} ${id ?? offset ?? path}`).sort();
  return { code, findings, summary, places };
}

const flipped = (data, at = data.length - 1) => Buffer.from(data).fill(data[at] ^ 1, at, at + 1);
const offsetOf = ({ id }) => parseFileId(id).slot.offset;
const rewritten = (site, file, change) => site.put({ ...file, data: change(file.data) });

for (const store of ['5.05-plain', '6.16.1-trunk']) {
  t.test(`the store of a real daemon passes: ${store}`, async (t) => {
    const site = new Site(t);
    site.copyFixture(store);
    const { code, findings, summary } = await verify(site);
    t.strictSame([code, findings], [0, []]);
    t.ok(summary.sound > 8 && summary.unchecked >= 4, JSON.stringify(summary));
  });
}

t.test('files with the wrong size or CRC are named, and no others', async (t) => {
  const site = new Site(t);
  const large = randomBytes(9_000_001);
  site.add({ data: large, crc32: oldCrc32(large) });
  site.add({ data: large, store: 'M01' });
  site.add({ data: '' });
  const dated = mint();
  const bad = {
    crc: [
      rewritten(site, mint({ data: large }), flipped),
      rewritten(site, mint({ source: REPLICA, store: 'M01' }), flipped),
      rewritten(site, { ...dated, id: dated.id.replace('M00', 'M00/202401') }, flipped),
    ],
    size: [
      rewritten(site, mint(), (data) => data.subarray(1)),
      rewritten(site, mint({ source: REPLICA, age: 2 * DAY }), (data) => data.subarray(1)),
      rewritten(site, mint({ source: REPLICA }), (data) => Buffer.concat([data, data])),
    ],
  };
  const { code, places, summary } = await verify(site);
  const expected = Object.entries(bad).flatMap(([kind, files]) => files.map(({ id }) => `${kind} ${id}`));
  t.strictSame([code, places], [1, expected.sort()]);
  t.hasStrict(summary, { sound: 3, damaged: 6, unreadable: 0 });

  const { stdout } = await runCli(site, ['verify', '-c', site.conf]);
  t.match(stdout, `damaged: ${bad.size[0].id}: it has 2999 bytes, and its id says 3000\n`);
  t.match(stdout, /^3 sound, 6 damaged, 0 unreadable, /m);
});

t.test('what has no CRC of its own, or is not whole yet, is no alarm', async (t) => {
  const site = new Site(t);
  const master = site.add({ extension: 'm3u8' });
  const slave = (ending, data, { id } = master) => site.put({ id: id.replace('.m3u8', ending), data });
  slave('_150x150.jpg', 'thumbnail');
  slave('01.ts', 'a name as long as that of its master');
  slave('02.ts', randomBytes(master.data.length));
  slave('01.ts', 'of a packed master', site.pack({ extension: 'm3u8' }));
  rewritten(site, mint({ appender: true }), flipped);
  site.write(`${master.path}-m`, 'w\x021');
  fs.symlinkSync('/nowhere', master.path.replace('.m3u8', '_link.jpg'));
  for (const name of ['.cp7.tmp', 'sync/binlog.000', 'trunk/binlog', 'storage_stat.dat', '00/0A/notes.txt'])
    site.write(`store0/data/${name}`, 'not a stored file');
  rewritten(site, mint({ source: REPLICA }), (data) => data.subarray(0, 100));
  const upload = site.put({ ...mint({ size: 1_000_000 }), data: randomBytes(65_536 - 25) });

  const { code, findings, summary } = await verify(site);
  t.strictSame([code, findings], [0, []]);
  t.hasStrict(summary, { sound: 2, unchecked: 7, changing: 2 });

  fs.utimesSync(upload.path, 1e9, 1e9);
  rewritten(site, master, flipped);
  const sameSize = master.id.replace('.m3u8', '02.ts');
  t.strictSame(
    (await verify(site)).places,
    [`crc ${master.id}`, `crc ${sameSize}`, `size ${upload.id}`].sort(),
  );
});

t.test('the links of check_file_duplicate, whose ids hold a random CRC, are no alarm', async (t) => {
  const site = new Site(t);
  const [original, packed] = [site.add(), site.pack()];
  fs.symlinkSync(original.path, site.pathOf(mint({ size: original.data.length }).id));
  const link = site.pack({ type: 'L', data: Buffer.from(packed.id.slice('group1/'.length)) });
  overwrite(link.path, offsetOf(link) + 9, randomBytes(4));

  const { code, findings, summary } = await verify(site);
  t.strictSame([code, findings], [0, []]);
  t.hasStrict(summary, { sound: 2, unchecked: 2 });
});

t.test('damage in a trunk is named by offset, and the slots after it are still checked', async (t) => {
  const site = new Site(t);
  const slots = Array.from({ length: 14 }, () => site.pack());
  const trunk = slots[0].path;
  const hit = (index, at, bytes) => overwrite(trunk, offsetOf(slots[index]) + at, Buffer.from(bytes));
  hit(0, 24, flipped(slots[0].data));
  hit(2, 0, Buffer.alloc(40, 'x'));
  hit(4, 0, Buffer.alloc(3024));
  hit(5, 0, 'G');
  hit(7, 2, [1]);
  hit(9, 0, Buffer.alloc(3024).fill(Buffer.of(0x0b, 0xd0), 3, 5));
  slots[11].free();
  fs.truncateSync(trunk, offsetOf(slots[13]) + 100);

  const { code, places, findings, summary } = await verify(site);
  const expected = { 0: 'crc', 2: 'header', 5: 'header', 7: 'header', 13: 'size' };
  const damage = Object.entries(expected).map(([index, kind]) => `${kind} ${offsetOf(slots[index])}`);
  t.strictSame([code, places.filter((place) => !place.startsWith('note'))], [1, damage.sort()]);
  t.match(
    findings.filter(({ kind }) => kind === 'note'),
    [{ path: trunk, message: /content with no header/ }],
  );
  t.equal(summary.sound, 6);
});

/** A trunk's bytes, from slots that each have `gap` free bytes before them. */
function trunkOf(slots, extensionLength = 6) {
  const parts = [];
  const offsets = [];
  let offset = 0;
  for (const { gap = 0, slack = 0, type = 'F', content, freed } of slots) {
    const data = Buffer.from(content);
    const slot = { trunkId: 1, offset: offset + gap, allocated: 18 + extensionLength + data.length + slack };
    const fields = {
      source: 1,
      createdAt: 1e9,
      size: data.length,
      crc32: oldCrc32(data),
      extension: 'a',
      slot,
    };
    const id = parseFileId(`g/M00/00/00/${mintName(fields, extensionLength)}`, { extensionLength });
    const bytes = Buffer.concat([slotHeaderFor(id).fill(type, 0, 1), data], slot.allocated);
    if (freed) bytes.fill(0, 0, 1).fill(0, freed === 'by an old daemon' ? 5 : 0);
    parts.push(Buffer.alloc(gap), bytes);
    offsets.push(slot.offset);
    offset = slot.offset + slot.allocated;
  }
  return { bytes: Buffer.concat(parts), offsets };
}

/** Checks a trunk in this process, through a small buffer. `onRead` runs after each read. */
function walker(site) {
  let onRead;
  const reader = Object.assign(new Reader(1, () => onRead?.()), { settle() {} });
  return (bytes, hook) => {
    onRead = hook;
    site.write('000001', bytes);
    const findings = [];
    const scan = { reader, extensionLength: 6, counts: noCounts(), report: (found) => findings.push(found) };
    checkTrunkFile(scan, { group: 'g', path: site.dir, idPrefix: 'g/M00/00/00' }, '000001');
    return { ...scan.counts, offsets: findings.map(({ offset }) => offset) };
  };
}

t.test('in any layout, every slot is found and only a damaged one is named', (t) => {
  const walk = walker(new Site(t));
  const slot = fc.record({
    gap: fc.oneof(fc.constant(0), fc.nat(30), fc.integer({ min: 65_400, max: 65_600 })),
    slack: fc.nat(30),
    type: fc.constantFrom('F', 'F', 'L'),
    content: fc.oneof(fc.uint8Array({ maxLength: 80 }), fc.constant(trunkOf([{ content: 'nested' }]).bytes)),
    freed: fc.constantFrom(false, false, true, 'by an old daemon'),
    damaged: fc.boolean(),
  });
  const property = fc.property(fc.array(slot, { maxLength: 8 }), (slots) => {
    const { bytes, offsets } = trunkOf(slots);
    const isFile = ({ type, freed }) => type === 'F' && !freed;
    const damaged = offsets.filter(
      (_, n) => isFile(slots[n]) && slots[n].damaged && slots[n].content.length > 0,
    );
    for (const offset of damaged) bytes[offset + 24] ^= 1;
    const found = walk(bytes);
    return (
      String(found.offsets) === String(damaged) &&
      found.sound === slots.filter(isFile).length - damaged.length
    );
  });
  return holds(t, property, 200);
});

t.test('the smallest free header of an old daemon hides nothing', async (t) => {
  const { bytes } = trunkOf([{ content: '', freed: 'by an old daemon' }, { content: '' }]);
  t.hasStrict(walker(new Site(t))(bytes), { offsets: [], sound: 1 });
});

t.test('a slot that is freed or reused while it is being read is no alarm', async (t) => {
  const site = new Site(t);
  const walk = walker(site);
  const trunkWith = (first) =>
    trunkOf([{ content: randomBytes(100_000), ...first }, { content: 'next' }]).bytes;
  for (const [after, sound] of [
    [{ freed: true }, 1],
    [{}, 2],
  ]) {
    let changed;
    const found = walk(trunkWith({}), () => (changed ??= site.write('000001', trunkWith(after))));
    t.hasStrict(found, { offsets: [], sound });
  }
});

t.test('a wrong edge.extension_length is named, and with the right one all is checked', async (t) => {
  const site = new Site(t);
  const file = mint();
  site.put({ ...file, id: file.id.replace('.bin', '0123456789.bin') });
  site.write('store0/data/00/00/000001', trunkOf([{ content: 'one' }, { content: 'two' }], 16).bytes);
  const message = /edge\.extension_length = 16/;
  t.match(await verify(site), { code: 1, findings: [{ message }, { message }], summary: { damaged: 0 } });
  t.hasStrict(await verify(site, { 'edge.extension_length': 16 }), { code: 0, summary: { sound: 3 } });
});

t.test('what cannot be read is reported, and the rest is still checked', async (t) => {
  const site = new Site(t);
  site.add();
  const { id } = mint();
  fs.mkdirSync(site.pathOf(id));
  const [directory, store] = ['store0/data/00/00', 'store1/data'].map((name) => path.join(site.dir, name));
  fs.symlinkSync('/nowhere', directory);
  fs.rmSync(path.dirname(store), { recursive: true });
  const { code, places, summary } = await verify(site);
  t.strictSame([code, summary.sound, places], [1, 1, [directory, store, id].map((at) => `unreadable ${at}`)]);
});

t.test(
  'it changes nothing, not even an access time',
  { skip: !fs.constants.O_NOATIME && 'needs Linux' },
  async (t) => {
    const site = new Site(t);
    const files = [site.add(), site.pack(), rewritten(site, mint(), flipped)];
    for (const file of files) fs.utimesSync(file.path, 1e9, 1e9);
    const state = () => [
      fs.readdirSync(site.dir, { recursive: true }),
      files.map((file) => fs.statSync(file.path)),
    ];
    site.configure();
    const before = state();
    t.equal((await verify(site)).summary.sound, 2);
    t.strictSame(state(), before);
  },
);

t.test(
  '--online says who has a good copy, and dials only members',
  { skip: skipWithoutLoopbackRange },
  async (t) => {
    const site = new Site(t);
    const daemons = await Promise.all([3, 4, 5, 6, 9].map((n) => startFakeStorage({ host: `127.0.0.${n}` })));
    const [good, bad, , down, stranger] = daemons;
    const members = daemons.slice(0, 4).map(({ host, port }) => ({ host, port }));
    const tracker = await startFakeTracker({ groups: { group1: members } });
    t.teardown(() => Promise.all([tracker, ...daemons].map((server) => server.stop())));
    await down.stop();
    const file = mint({ source: stranger.host });
    good.files.set(file.id, file.data);
    bad.files.set(file.id, rewritten(site, file, flipped).data);
    const settings = {
      tracker_server: `${tracker.host}:${tracker.port}`,
      storage_server_port: stranger.port,
    };

    t.equal((await verify(site, settings)).findings[0].copies, undefined);
    t.strictSame([tracker.connections, good.connections], [0, 0], 'offline, nobody is dialled');
    const [{ copies }] = (await verify(site, settings, '--online')).findings;
    t.strictSame(
      copies.map(({ state }) => state),
      ['good', 'damaged', 'missing', 'unknown'],
    );
    t.match(
      (await runCli(site, ['verify', '-c', site.conf, '--online'])).stdout,
      `${good.host}:${good.port} has a good copy`,
    );
    t.equal(stranger.connections, 0);
  },
);

t.test('--limit slows it down, and a terminal gets a progress bar', needs('script'), async (t) => {
  const site = new Site(t);
  for (let count = 0; count < 4; count++) site.add({ data: randomBytes(256 * 1024) });
  const command = `${process.execPath} ${MAIN} verify -c ${site.configure()} --limit 1MB`;
  const run = launch(site, 'script', ['-qec', command, '/dev/null'], { env: { TERM: 'xterm' } });
  t.equal(await run.exit, 0);
  t.match(run.stdout, /\[#+-+\] +\d\d% of 4 files/);
  t.ok(Number(/read 1\.0 MB in ([\d.]+) s/.exec(run.stdout)[1]) >= 0.9);
});

t.test('any number of findings is printed, and it stops when nobody reads them', async (t) => {
  const site = new Site(t);
  for (let count = 0; count < 300; count++) rewritten(site, mint({ data: `file ${count}` }), flipped);
  t.equal((await verify(site)).findings.length, 300);
  const run = launchCli(site, ['verify', '-c', site.conf]);
  run.child.stdout.destroy();
  t.equal(await run.exit, 1);
  t.match(run.stderr, /^fdfs-edge: cannot write the report: broken pipe\n$/);
});

t.test('wrong use is refused', async (t) => {
  const site = new Site(t);
  const run = (settings, ...args) => runCli(site, ['verify', '-c', site.configure(settings), ...args]);
  t.match(await run({}, '--limit', 'fast'), { code: 1, stderr: /--limit fast: expected a size/ });
  t.match(await run({ store_path_count: 0 }), { code: 1, stderr: /no store path/ });
});
