import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { apiSettings, md5 } from '../../support/api.js';
import { eventually } from '../../support/client.js';
import { flow, openEngine } from '../../support/engine.js';
import { holds } from '../../support/property.js';
import { Site } from '../../support/site.js';
import { storesFor } from '../../support/stores.js';

const inBothStores = storesFor(t);
/** For rules that are the same wherever the state and the chunks are. */
const inAnyStore = (title, body) => inBothStores(title, body, { redisIsSlow: true });
const DAY_MS = 24 * 3600_000;
const ABC = ['aaaa', 'bbbb', 'cc'];
const refusal = (reason, message = /./) => ({ reason, message });

/** A pause that a test ends: `reached` resolves when something calls `wait`. */
function hold() {
  const gate = {};
  const opened = new Promise((resolve) => (gate.open = resolve));
  gate.reached = new Promise((resolve) => (gate.wait = () => (resolve(), opened)));
  return gate;
}

async function isEmpty(t, engine) {
  await eventually(async () => (await engine.usedBytes()) === 0);
  t.same(engine.spoolFiles(), [], 'no chunk is left');
}

inBothStores('chunks out of order, twice and at once make one file', async (t, { open }) => {
  const engines = [await open(), await open()];
  const parts = Array.from({ length: 9 }, (_, index) => randomBytes(index * 10_000));
  const [one, other] = engines.map((engine) => engine.upload('x', parts, { path: 'in/a.bin' }));
  await one.put(4, { bytes: flow('to be replaced') });
  await Promise.all([8, 4, 0, 3].flatMap((index) => [one.put(index), other.put(index)]));
  t.same(await other.indexes(), [0, 3, 4, 8]);
  t.equal(await engines[0].usedBytes(), 150_000);
  const has = (index) => engines[1].uploads.hasChunk(one.key, index);
  t.same(await Promise.all([3, 2, -1, 3.5].map(has)), [true, false, false, false]);
  t.equal(await engines[0].upload('x', parts, { owner: 'bob' }).status(), undefined, 'for one owner only');
  await t.rejects(one.merge(), refusal('incomplete', /missing: 1-2, 5-7$/));

  const results = await Promise.all([7, 1, 6, 2, 5].map((index) => [one, other][index % 2].put(index)));
  t.same(results.map(({ stored }) => stored).sort(), [5, 6, 7, 8, 9]);
  const [file, ...others] = await Promise.all([one, other, one, other].map((upload) => upload.merge()));
  t.same(others, [file, file, file]);
  t.match(file, { md5: one.md5, path: 'in/a.bin' });
  t.equal(md5(await engines[1].read(file)), one.md5);
  t.equal(engines[0].mergedFiles().length, 1);
  await isEmpty(t, engines[0]);
});

inBothStores('a false claim or a broken body stores nothing', async (t, { open }) => {
  const engine = await open();
  const upload = engine.upload('x', ABC);
  const cut = () => Promise.reject(new Error('cut short'));
  for (const claims of [
    { md5: md5('other') },
    { md5: md5('other'), neverRepeats: true },
    { size: 3 },
    { size: 5 },
    { bytes: flow('more than the file') },
  ])
    await t.rejects(upload.put(0, claims), refusal('hash_mismatch'));
  for (const size of [4, undefined])
    await t.rejects(upload.put(0, { size, bytes: flow('aaaa', cut) }), /cut short/);
  t.equal(await upload.status(), undefined);
  await isEmpty(t, engine);

  const unsized = engine.upload('x', ABC, { size: undefined });
  for (const claims of [{ md5: md5('other') }, { size: 11 }]) {
    await unsized.putAll();
    await Promise.all([1, 2].map(() => t.rejects(unsized.merge(claims), refusal('hash_mismatch'))));
    t.same([await unsized.status(), engine.mergedFiles()], [undefined, []]);
    await eventually(async () => (await engine.kinds()).length === 0);
    await isEmpty(t, engine);
  }
  await upload.put(0, { size: 4, md5: md5('aaaa').toUpperCase() });
  await upload.putAll();
  const file = await upload.merge({ md5: upload.md5 });
  await t.rejects(upload.merge({ md5: md5('other') }), refusal('hash_mismatch'), 'also after the merge');
  t.same(await upload.merge(), file);
});

inAnyStore('limits are refused early', async (t, { open, configure }) => {
  configure({ 'edge.api.max_file_size': 9 });
  const engine = await open();
  const unread = { bytes: flow(() => t.fail('the body was read')) };
  const unknown = { size: undefined, chunkCount: undefined };
  for (const [plan, index, reason] of [
    [{}, 0, 'too_large'],
    [{ ...unknown, chunkCount: 100_001 }, 0, 'too_large'],
    [{ ...unknown, chunkCount: 1.5 }, 0, 'bad_request'],
    [{ size: -1 }, 0, 'bad_request'],
    [{ size: undefined }, 3, 'bad_request'],
    [unknown, 100_000, 'bad_request'],
    [unknown, NaN, 'bad_request'],
    [{ ...unknown, path: '../a.bin' }, 0, 'bad_request'],
  ])
    await t.rejects(engine.upload('x', ABC, plan).put(index, unread), refusal(reason));

  const upload = engine.upload('x', ABC, unknown);
  const results = await Promise.allSettled([0, 1, 2].map((index) => upload.put(index)));
  t.same(
    results.flatMap(({ reason }) => reason?.reason ?? []),
    ['too_large'],
    'on the sum of chunks sent at once',
  );
  await t.rejects(upload.put(5, { size: 4, ...unread }), refusal('too_large', /at most 9 bytes/));
});

inAnyStore('the totals and the name may come only with the merge', async (t, { open }) => {
  const engine = await open();
  const late = { name: '', size: undefined, chunkCount: undefined };
  const upload = engine.upload('x', ABC, late);
  await t.rejects(upload.merge(), refusal('not_found'));
  await upload.putAll();
  await t.rejects(upload.merge({ chunkCount: 5 }), refusal('incomplete', /3-4$/));
  await t.rejects(upload.merge({ size: 20 }), refusal('incomplete', /from 3 on/));
  await t.rejects(upload.merge({ chunkCount: 2 }), refusal('bad_request', /has 3 chunks/));
  t.match(await upload.merge({ name: 'late.bin', chunkCount: 3 }), { name: 'late.bin', md5: upload.md5 });

  await upload.put(0);
  t.match(await upload.merge({ name: 'a.bin', chunkCount: 1 }), { md5: md5('aaaa') }, 'a shorter file');

  const empty = engine.upload('empty', [], { chunkCount: undefined, notes: { mine: 'kept' } });
  await engine.uploads.begin(empty.key, empty.plan);
  t.same((await engine.uploads.begin(empty.key, { ...empty.plan, notes: {} })).plan.notes, { mine: 'kept' });
  t.match(await empty.merge(), { size: 0, md5: md5('') });
});

inAnyStore('a plan of another file starts afresh', async (t, { open }) => {
  const engine = await open();
  await engine.upload('x', ABC).putAll();
  const other = engine.upload('x', ['aaaab', 'bbbcc']);
  t.same(await other.put(1), { stored: 1 });
  t.same(await other.indexes(), [1]);
  await engine.uploads.abandon(other.key);
  t.equal(await other.status(), undefined);
  await isEmpty(t, await open());
});

inAnyStore('after a merge, only a verified upload has its chunks', async (t, { open }) => {
  const engine = await open();
  for (const isVerified of [true, false]) {
    const upload = engine.upload(`${isVerified}`, ABC, isVerified ? { md5: md5(ABC.join('')) } : {});
    await upload.putAll();
    const file = await upload.merge({ md5: upload.md5 });
    t.same(await upload.put(1), { stored: 1, file }, 'a late duplicate');
    t.same([(await upload.status()).file, await upload.merge()], [file, file]);
    t.same(await upload.indexes(), isVerified ? [0, 1, 2] : []);
    t.equal(await engine.uploads.hasChunk(upload.key, 1), isVerified);
    await isEmpty(t, engine);

    await engine.backend.delete(file.id);
    await t.rejects(upload.merge(), refusal('not_found'), 'never the id of a deleted file');
    t.same(await upload.put(1), { stored: 1 });
    await engine.uploads.abandon(upload.key);
  }
});

inAnyStore('a hash that once proved true is checked each time', async (t, { open }) => {
  const engine = await open();
  const claims = { md5: md5(ABC.join('')), chunkCount: undefined };
  async function send(parts, more) {
    const upload = engine.upload('x', parts, claims);
    await upload.putAll();
    t.same(await upload.indexes(), [...parts.keys()]);
    return upload.merge({ md5: claims.md5, chunkCount: parts.length, ...more });
  }
  const file = await send(ABC);
  t.same(await send(['aa', 'aab', 'bbb', 'cc']), file, 'in more chunks');
  t.same(await send(['aaaab', 'bbbcc']), file, 'in fewer');
  t.same(await engine.upload('x', []).merge({ md5: claims.md5, chunkCount: 7 }), file);
  for (const name of ['b.bin', 'c.bin']) t.has(await send(ABC, { name }), { name, md5: file.md5 });
  await t.rejects(send(['aaaa', 'BBBB', 'cc']), refusal('hash_mismatch'));
  t.equal(engine.mergedFiles().length, 3, 'one for each name');
  await isEmpty(t, engine);
});

inAnyStore('a file that is sent again takes its path back', async (t, { open }) => {
  const engine = await open();
  for (const parts of [ABC, ['another', 'size'], ABC]) {
    const upload = engine.upload(parts[0], parts, { path: 'in/a.bin' });
    for (const index of parts.keys()) await upload.send(index);
    t.match((await engine.catalogue.list('alice', 'in', { limit: 1 })).files, [{ md5: upload.md5 }]);
  }
});

inAnyStore('chunks that went unhashed are never taken for repeats', async (t, { open }) => {
  const engine = await open();
  for (const parts of [ABC, ['AAAA', 'bbbb', 'CC']]) {
    const upload = engine.upload('x', parts);
    for (const index of parts.keys()) await upload.put(index, { neverRepeats: true });
    t.same(await engine.read(await upload.merge()), upload.data);
  }
});

inBothStores('an edited file never gets the old one', async (t, { open }) => {
  const engine = await open();
  const first = engine.upload('x', ABC);
  await first.putAll();
  const old = await first.merge();
  const edited = engine.upload('x', ['aaaa', 'BBBB', 'cc']);
  t.same([await edited.put(1), await edited.put(0)], [{ stored: 1 }, { stored: 2 }]);
  t.equal((await edited.status()).file, undefined);
  await t.rejects(edited.merge(), refusal('incomplete', /missing: 2$/));

  await engine.backend.delete(old.id);
  await t.rejects(edited.merge(), refusal('incomplete', /missing: 0, 2$/), 'a repeat goes with the old file');
  t.same([await edited.put(2), await edited.put(0)], [{ stored: 2 }, { stored: 3 }]);
  t.same(await engine.read(await edited.merge()), edited.data);
});

inAnyStore(
  'edits end with their own content, whatever the order and the late duplicates',
  async (t, { open }) => {
    const [engine, other] = [await open(), await open()];
    const indexes = [0, 1, 2, 3, 4];
    const version = fc.record({
      changed: fc.subarray(indexes),
      order: fc.shuffledSubarray(indexes, { minLength: indexes.length }),
      atOnce: fc.constantFrom(1, 3),
    });
    let runs = 0;
    const property = fc.asyncProperty(
      fc.tuple(version, version, version),
      fc.shuffledSubarray(indexes, { maxLength: 3 }),
      async (versions, duplicates) => {
        const parts = indexes.map((index) => `${index}-`);
        runs++;
        for (const [edit, { changed, order, atOnce }] of versions.entries()) {
          for (const index of changed) parts[index] = `${index}${edit}`;
          const [upload, elsewhere] = [engine, other].map((worker) => worker.upload(runs, [...parts]));
          const waiting = order.values();
          let last;
          const client = async () => {
            for (const index of waiting) last = await (index % 2 ? elsewhere : upload).send(index);
          };
          await Promise.all(Array.from({ length: atOnce }, client));
          const { file } = await upload.status();
          if (file?.md5 !== upload.md5 || (last && last.id !== file.id) || (atOnce === 1 && !last))
            return false;
          if (!upload.data.equals(await engine.read(file))) return false;
          if (edit === 0)
            for (const index of duplicates) if ((await upload.send(index)).id !== file.id) return false;
        }
        return true;
      },
    );
    await holds(t, property, 6);
    await isEmpty(t, engine);
  },
);

inAnyStore('a late duplicate does not spoil the edit that follows it', async (t, { open }) => {
  const engine = await open();
  const [first, edited] = [ABC, ['AAAA', 'bbbb', 'CC']].map((parts) => engine.upload('x', parts));
  for (const index of [0, 1, 2, 2]) await first.send(index);
  for (const index of [0, 1]) await edited.send(index);
  t.same(await engine.read(await edited.send(2)), edited.data);
});

inBothStores('a chunk that comes during a merge waits for it', async (t, { open }) => {
  const storing = hold();
  const wrap = ({ backend }) => {
    const put = backend.put.bind(backend);
    backend.put = async (content, object) => {
      if (object.extension === 'bin') await storing.wait();
      return put(content, object);
    };
  };
  const [slow, other] = [await open({ wrap }), await open()];
  await slow.upload('x', ABC).putAll();
  const merging = slow.upload('x', ABC).merge();
  await storing.reached;
  const duplicate = other.upload('x', ABC).put(2);
  await eventually(async () => (await other.state.range('lease/', '', 1))[0][1].includes('wanted'));
  storing.open();
  t.same((await duplicate).file, await merging);

  // A merger that stalls for longer than its lease.
  Object.assign(storing, hold());
  await slow.upload('y', ABC).putAll();
  const stalled = slow.upload('y', ABC).merge();
  await storing.reached;
  other.clock.aheadMs = 60_000;
  await other.upload('y', ABC).merge();
  storing.open();
  await t.rejects(stalled);
  t.equal(other.mergedFiles().length, 2, 'makes no second file');
});

inBothStores('a chunk that has gone is asked for again', async (t, { open }) => {
  const engine = await open();
  const upload = engine.upload('x', ABC);
  await upload.put(1);
  fs.rmSync(engine.spoolFiles()[0]);
  await Promise.all([upload.put(0), upload.put(2)]);
  await t.rejects(upload.merge(), refusal('incomplete', /chunk 1, .* again/));
  t.same(await upload.indexes(), [0, 2]);
  t.same(await upload.put(1), { stored: 3 });
  t.same(await engine.read(await upload.merge()), upload.data);
  await isEmpty(t, await open());
});

inBothStores('the spool has one limit for all workers', async (t, { open, configure }) => {
  configure({ 'edge.api.spool_size': 10 });
  const [one, other] = [await open(), await open()];
  const hopeless = one.upload('z', ['123456', '78901']);
  await t.rejects(hopeless.put(0), refusal('no_space'), 'a file that could never fit takes none of it');
  await t.rejects(one.uploads.begin(hopeless.key, hopeless.plan), refusal('no_space'));
  const writing = hold();
  const held = one.upload('x', ABC);
  const slow = held.put(0, { size: 4, bytes: flow('aa', writing.wait, 'aa') });
  await writing.reached;
  const big = other.upload('y', ['1234567']);
  for (const size of [7, undefined]) await t.rejects(big.put(0, { size }), refusal('no_space', /spool_size/));
  writing.open();
  await slow;
  await held.put(1);
  await held.put(2);
  t.equal(await other.usedBytes(), 10, 'it can be filled to the byte');
  await held.merge();
  await isEmpty(t, one);
  t.same(await big.put(0), { stored: 1 });
});

inBothStores('uploads expire, and a merge is remembered while its file exists', async (t, { open }) => {
  const engine = await open();
  const [left, active, merged] = ['left', 'active', 'merged'].map((name) => engine.upload(name, ABC));
  await Promise.all([left.put(0), active.put(0), merged.putAll()]);
  const file = await merged.merge();
  engine.clock.aheadMs = DAY_MS / 2;
  await active.put(2);

  const later = await open({ aheadMs: DAY_MS * 1.25 });
  await eventually(async () => (await later.usedBytes()) === 6);
  t.same([await left.indexes(), await active.indexes(), later.spoolFiles().length], [undefined, [0, 2], 2]);
  engine.clock.aheadMs = DAY_MS * 2;
  t.equal(await active.status(), undefined, 'before any sweep');
  t.same(await merged.merge(), file);

  const last = await open({ aheadMs: DAY_MS * 2 });
  await engine.files.delete(file.id);
  await eventually(async () => (await last.kinds()).length === 0);
  await isEmpty(t, last);
});

inBothStores('a lock has one holder', async (t, { open }) => {
  const [one, other] = [await open(), await open()];
  const key = one.uploads.keyOf('alice', 'x');
  const { signal } = new AbortController();
  const events = [];
  const first = await one.uploads.lock(key, signal, () => events.push('wanted'));
  const second = other.uploads.lock(key, signal).finally(() => events.push('second'));
  await eventually(() => events.length > 0);
  await t.rejects(other.uploads.lock(key, AbortSignal.timeout(50)), { name: 'TimeoutError' });

  const untilOf = async () => JSON.parse((await one.state.range('lease/', '', 1))[0][1]).until;
  const until = await untilOf();
  one.clock.aheadMs = 2000;
  await eventually(async () => (await untilOf()) > until);
  events.push('renewed');
  await first.release();
  await (await second).release();
  t.same([events, await one.kinds()], [['wanted', 'renewed', 'second'], []]);
});

inAnyStore('a chunk costs the same however many came before', async (t, { open }) => {
  let cost = 0;
  const wrap = ({ state }) => {
    for (const [name, call] of ['get', 'range', 'commit'].map((name) => [name, state[name]]))
      state[name] = async (...args) => {
        const result = await call(...args);
        cost += 1 + (args[0].write?.size ?? 0) + (Array.isArray(result) ? result.length : 0);
        return result;
      };
  };
  const upload = (await open({ wrap })).upload('x', Array(30).fill('a'));
  const costs = [];
  for (let index = 0; index < 30; index++, cost = 0) await upload.put(index).then(() => costs.push(cost));
  // The least of several, as a sweep may run meanwhile.
  t.equal(Math.min(...costs.slice(-5)), Math.min(...costs.slice(1, 6)));
});

inBothStores('staged chunks are private', async (t, { open, isRedis }) => {
  const engine = await open();
  await engine.upload('x', ['a secret chunk', 'b']).put(0);
  const [spoolFile] = engine.spoolFiles();
  if (!isRedis) return t.equal(fs.statSync(spoolFile).mode & 0o777, 0o600);
  t.notMatch(fs.readFileSync(spoolFile, 'latin1'), 'secret');
  const id = spoolFile.replace(/.*store(\d)\/data/, 'group1/M0$1');
  await t.rejects(engine.files.authorise({ owner: 'alice', scopes: new Set() }, id), refusal('not_owner'));
});

t.test('a full disk is no_space, and nothing is lost', async (t) => {
  const site = new Site(t);
  const disk = path.dirname(site.write('api/.keep', ''));
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', disk]).status !== 0)
    return t.pass('a full disk', { skip: 'needs the right to mount a tmpfs' });
  site.cleanups.push(() => execFileSync('umount', ['-l', disk]));
  const engine = await openEngine(site.configure(apiSettings(site)));
  site.cleanups.push(engine.close);

  const upload = engine.upload('x', [randomBytes(1000), randomBytes(600_000)]);
  await upload.put(0);
  const filler = site.write('api/filler', Buffer.alloc(600_000));
  await t.rejects(upload.put(1), refusal('no_space', /disk that holds unfinished/));
  t.equal(await engine.usedBytes(), 1000);

  t.throws(() => fs.appendFileSync(filler, Buffer.alloc(1e6)), { code: 'ENOSPC' });
  const notes = { large: 'x'.repeat(200_000) };
  await t.rejects(
    engine.uploads.begin('other', { ...upload.plan, notes }),
    refusal('no_space', /state is full/),
  );
  fs.rmSync(filler);
  await upload.put(1);
  t.equal((await upload.merge()).md5, upload.md5);
});
