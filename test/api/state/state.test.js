import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { openRedisState } from '../../../dist/api/state/redis.js';
import { transact } from '../../../dist/api/state/transaction.js';
import { md5 } from '../../support/api.js';
import { eventually } from '../../support/client.js';
import { flow, openEngine } from '../../support/engine.js';
import { holds } from '../../support/property.js';
import { NEEDS_REDIS, REDIS_PASSWORD, startRedis } from '../../support/redis.js';
import { Site } from '../../support/site.js';
import { SLOW, storesFor } from '../../support/stores.js';

const inBothStores = storesFor(t);
const batch = (write, expect, counts) => ({
  write: new Map(write),
  expect: new Map(expect),
  counts: new Map(counts),
});
const listed = (id, path) => ({ id, name: 'a.bin', path, size: 1, md5: md5(id) });
const store = ({ files }, text, draft) =>
  files.store({ owner: 'alice', name: 'a.bin', ...draft }, { size: text.length, bytes: flow(text) });

inBothStores('it behaves as a sorted map', async (t, { open }) => {
  const { state } = await open();
  const text = fc.string({ unit: fc.constantFrom('a', '/', '0', '\0', 'é', '\uffff', '😀'), maxLength: 3 });
  const key = text.filter(Boolean);
  const writes = fc.array(fc.tuple(key, fc.option(key, { nil: undefined })), { size: 'medium' });
  const compare = (one, other) => Buffer.compare(Buffer.from(one), Buffer.from(other));
  let runs = 0;
  const property = fc.asyncProperty(
    writes,
    writes,
    text,
    fc.integer({ min: 1, max: 30 }),
    async (first, second, after, limit) => {
      const prefix = `test/${runs++}/`;
      for (const entries of [first, second])
        await state.commit(batch(entries.map(([name, value]) => [prefix + name, value])));
      const expected = [...new Map([...first, ...second])]
        .filter(([name, value]) => value !== undefined && compare(name, after) > 0)
        .sort(([one], [other]) => compare(one, other));
      return (
        JSON.stringify(await state.range(prefix, after, limit)) === JSON.stringify(expected.slice(0, limit))
      );
    },
  );
  await holds(t, property, 40);
});

inBothStores('a batch happens whole or not at all', async (t, { open }) => {
  const [{ state }, other] = [await open(), await open()];
  const count = (by) => [
    ['other', { by }],
    ['n', { by, max: 2 ** 46 }],
  ];
  t.equal(await state.commit(batch([['a', '1']], [['a', undefined]], count(2 ** 46))), 'committed');
  t.equal(await state.commit(batch([['b', '1']], [['a', undefined]], count(-1))), 'conflict');
  t.equal(await state.commit(batch([['b', '1']], [['a', '1']], count(1))), 'over-max');
  t.equal(await state.get('other'), String(2 ** 46), 'counters change together or not at all');
  await state.commit(batch([], [], [['other', { by: -(2 ** 46) }]]));
  t.equal(await state.get('other'), undefined, 'zero is not kept');
  t.same([await other.state.get('b'), await other.state.get('n')], [undefined, String(2 ** 46)]);

  const increment = (_, index) =>
    transact(index % 2 ? state : other.state, async (tx) => tx.set('a', (await tx.get('a')) + 1));
  await Promise.all(Array.from({ length: 20 }, increment));
  await other.close();
  t.equal(await state.get('a'), '21', 'no update is lost, and closing one handle leaves the other');
  await t.rejects(other.state.get('a'), { reason: 'state_unavailable' });
});

inBothStores('a newer format is refused', async (t, { open }) => {
  const engine = await open();
  await engine.state.commit(batch([['format', '2']]));
  await engine.close();
  await t.rejects(open(), /has format 2, and this release of fdfs-edge reads only format 1/);
});

// Never edit or regenerate these: they stand for the state on users' machines.
inBothStores('state of format 1 is still understood', async (t, { site, open, isRedis }) => {
  const fixture = new URL(
    `../../fixtures/upload-state/format-1-${isRedis ? 'redis' : 'embedded'}.json`,
    import.meta.url,
  );
  const { writtenAt, entries, files } = JSON.parse(fs.readFileSync(fixture));
  for (const [name, hex] of Object.entries(files)) site.write(name, Buffer.from(hex, 'hex'));
  const aheadMs = writtenAt - Date.now();
  const seeder = await openEngine(site.conf, { aheadMs });
  await seeder.state.commit(batch(Object.entries(entries)));
  await seeder.close();

  const engine = await open({ aheadMs });
  const { files: inFolder } = await engine.catalogue.list('alice', '假期', { limit: 5 });
  t.match(inFolder, [{ path: '假期/a.bin', md5: md5('aaaabbbb') }]);
  t.same(await engine.catalogue.findByHash('alice', md5('aaaabbbb')), inFolder[0]);
  t.same(await engine.upload('merged', []).merge(), inFolder[0]);
  t.equal(String(await engine.read(await engine.upload('expired', []).merge())), 'long ago');
  const edited = engine.upload('merged', ['aaaa', 'BBBB']);
  t.same(await engine.read(await edited.send(1)), edited.data, 'its repeat of chunk 0 still counts');
  const unfinished = engine.upload('unfinished', ['1111', '2222', '33']);
  t.same(await unfinished.indexes(), [0, 2]);
  t.same(await engine.read(await unfinished.send(1)), unfinished.data);
  await eventually(async () => (await engine.usedBytes()) === 0);
  await engine.files.delete(inFolder[0].id);
  t.same(
    await engine.catalogue.list('alice', '假期', { limit: 5 }),
    await engine.catalogue.list('alice', '', { limit: 5 }),
  );
});

inBothStores('a hash finds only what the owner still has', async (t, { open }) => {
  const engine = await open();
  const { catalogue, backend } = engine;
  const copies = [await store(engine, 'same'), await store(engine, 'same', { path: 'a/b.bin' })];
  t.equal(await catalogue.findByHash('bob', md5('same')), undefined);
  const found = await catalogue.findByHash('alice', md5('same'));
  await backend.delete(found.id);
  const left = copies.find(({ id }) => id !== found.id);
  t.same(await catalogue.findByHash('alice', md5('same')), left, 'the other copy');

  const object = { extension: 'bin', metadata: new Map() };
  const slave = await backend.putSlave(left.id, '_s', { size: 1, bytes: flow('s') }, object);
  await catalogue.add('alice', listed(slave));
  t.equal(await catalogue.findByHash('alice', md5(slave)), undefined, 'never a slave');

  await backend.delete(left.id);
  t.equal(await catalogue.findByHash('alice', md5('same')), undefined);
  await Promise.all([found.id, slave, 'x'.repeat(5000)].map(catalogue.forget));
  t.same(await engine.kinds(), [], 'nothing is left behind');
});

inBothStores('folders are listed in pages', async (t, { open }) => {
  const { catalogue } = await open();
  const owner = '长'.repeat(3000);
  const longest = `a/b/${'界'.repeat(340)}`;
  const inside = ['a/b/1', 'a/b/c/2', 'a/b/é', longest];
  for (const path of ['a/bc/1', 'a/b', 'a/b.txt', ...inside.toReversed()])
    await catalogue.add(owner, listed(path, path));
  const paths = async (...args) => (await catalogue.list(...args)).files.map(({ path }) => path);

  const first = await catalogue.list(owner, 'a/b', { limit: 2 });
  const second = await catalogue.list(owner, 'a/b/', { limit: 2, after: first.next });
  t.same(
    [...first.files, ...second.files],
    inside.map((path) => listed(path, path)),
  );
  t.equal(second.next, undefined);
  t.equal((await paths(owner, '', { limit: 99 })).length, 7);
  t.same(await paths(`${owner}.`, '', { limit: 99 }), []);
  await t.rejects(catalogue.list(owner, 'a/b', { limit: 1, after: 'a/bc/1' }), { reason: 'bad_request' });
  await t.rejects(catalogue.add(owner, listed('id', `${longest}x`)), /at most 1024 bytes/);

  await catalogue.add(owner, listed('newer', 'a/b/1'));
  await catalogue.add(owner, listed('newer', 'a/b/2'));
  await catalogue.forget('a/b/1');
  t.same(
    await paths(owner, 'a/b', { limit: 2 }),
    ['a/b/1', 'a/b/2'],
    'a replaced file does not take its path along',
  );
  await catalogue.forget('newer');
  t.same(await paths(owner, 'a/b', { limit: 9 }), inside.slice(1));
});

t.test('Redis may be down, hang and come back', { skip: SLOW.skip || NEEDS_REDIS.skip }, async (t) => {
  const site = new Site(t);
  const redis = await startRedis(site);
  const lines = [];
  const log = { error: (line) => lines.push(line), info: (line) => lines.push(line) };
  const unavailable = (error) => (lines.push(error.message), error.reason);
  const isBack = () => eventually(() => state.get('a').catch(() => false));

  await redis.kill();
  const url = redis.newUrl();
  const state = await openRedisState(url, log);
  site.cleanups.push(state.close);
  t.equal(await state.get('a').catch(unavailable), 'state_unavailable');
  await redis.start();
  await eventually(() => state.commit(batch([['a', 'kept']])).catch(() => false));
  await redis.kill();
  t.equal(await state.get('a').catch(unavailable), 'state_unavailable');
  await redis.start();
  t.equal(await isBack(), 'kept');

  redis.signal('SIGSTOP');
  t.equal(await state.get('a').catch(unavailable), 'state_unavailable');
  redis.signal('SIGCONT');
  t.equal(await isBack(), 'kept');

  const stranger = await openRedisState(url.replace('@', 'x@'), log);
  t.equal(await stranger.get('a').catch(unavailable), 'state_unavailable');
  await stranger.close();
  t.match(lines.join('\n'), /ECONNREFUSED[^]*is back[^]*no answer came[^]*WRONGPASS/);
  t.notMatch(lines.join('\n'), REDIS_PASSWORD);
});
