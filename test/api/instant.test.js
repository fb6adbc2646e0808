import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { md5, sha256, startApi } from '../support/api.js';
import { onEveryBackend, pathsIn } from '../support/backends.js';
import { flow } from '../support/engine.js';
import { overwrite } from '../support/site.js';
import { storesFor } from '../support/stores.js';

const inBothStores = storesFor(t);
const check = async (api, data, fields) =>
  (await api.get(`/upload/check?${new URLSearchParams({ fileMd5: md5(data), ...fields })}`)).json;
const remove = async (api, { id }) => (await api.call('DELETE', `/api/files/${id}`)).status;

onEveryBackend(t, 'an instant upload is a file of its own', async (t, api) => {
  for (const data of [Buffer.alloc(0), randomBytes(600_000)]) {
    const first = await api.upload(data, 'a.txt', { path: 'one/a.txt' });
    const asked = [{ fileName: 'b.png', relativePath: 'two/b.png' }, { fileName: 'c.pdf' }, {}];
    const copies = [];
    for (const fields of asked) {
      const answers = await Promise.all([1, 2, 3].map(() => check(api, data, fields)));
      answers.push(await check(api, data, fields));
      t.equal(new Set(answers.map(({ id }) => id)).size, 1, 'asking again counts once');
      copies.push(answers[0]);
    }
    t.equal(await api.countStored(), 4);
    t.equal((await api.get(`/api/files/${copies[0].id}`)).json.name, 'b.png');
    t.match(copies, [{ id: /\.png$/ }, { id: /\.pdf$/ }], 'the id gives the type');
    t.notOk((await check(api.as('bob'), data)).uploaded, 'another owner has to send the bytes');

    for (const left = [copies[0], first, ...copies.slice(1)]; left.length > 0;) {
      t.equal(await remove(api, left.shift()), 204);
      for (const file of left) t.ok(data.equals(await api.bytesOf(file)));
    }
    t.same([await api.countStored(), await pathsIn(api)], [0, []]);
    t.notOk((await check(api, data)).uploaded);
  }
});

t.test('a merge under another name is a file of its own', async (t) => {
  const api = await startApi(t);
  const query = `fileMd5=${md5('same')}&totalChunks=1`;
  const merge = (name) => api.post(`/upload/merge?${query}&fileName=${name}`);
  await api.post(`/upload/chunk?${query}&chunkIndex=0`, 'same');
  const [first, second] = [(await merge('a.txt')).json, (await merge('b.txt')).json];
  t.same([(await merge('a.txt')).json.id, (await merge('b.txt')).json.id], [first.id, second.id]);
  t.equal(await remove(api, second), 204);
  t.equal(String((await api.get(first.url)).body), 'same');

  overwrite(api.site.pathOf(first.id), 0, Buffer.from('S'));
  t.equal((await merge('c.txt')).status, 404, 'with no good copy to make, the bytes must come again');
  await api.post(`/upload/chunk?${query}&chunkIndex=0`, 'same');
  t.equal(String((await api.get((await merge('c.txt')).json.url)).body), 'same');
});

t.test('bytes that have changed since they were hashed are not copied', async (t) => {
  const api = await startApi(t);
  const { id } = await api.upload('right', 'a.txt', { path: 'a.txt' });
  fs.writeFileSync(api.site.pathOf(id), 'wrong');
  t.notOk((await check(api, 'right', { fileName: 'b.txt', relativePath: 'b.txt' })).uploaded);
  t.same(await pathsIn(api), ['a.txt']);
});

inBothStores('a SHA-256 finds a file, and with no path a repeat counts for an hour', async (t, { open }) => {
  const { files, clock } = await open();
  const draft = { owner: 'alice', name: 'a.bin' };
  const first = await files.store(draft, { size: 4, bytes: flow('same') });
  const reuse = (claims, size) => files.reuse({ ...draft, ...claims }, size);
  t.same(await reuse({ sha256: sha256('same') }), first);
  t.equal(await reuse({ sha256: sha256('same'), md5: md5('other') }), undefined);
  t.equal(await reuse({ sha256: sha256('other'), md5: md5('same') }), undefined);
  t.equal(await reuse({ sha256: sha256('same') }, 5), undefined);
  clock.aheadMs = 3_601_000;
  const later = await reuse({ sha256: sha256('same') });
  t.not(later.id, first.id);
  t.same(later, { ...first, id: later.id });
});

t.test('a whole file may claim a SHA-256', async (t) => {
  const api = await startApi(t);
  t.match(await api.upload('a', 'a.txt', { sha256: sha256('a').toUpperCase() }), { sha256: sha256('a') });
  t.equal((await api.post(`/api/files?sha256=${sha256('b')}`, 'a')).status, 422);
  t.equal((await api.post(`/api/files?sha256=${md5('a')}`, 'a')).status, 400);
});

// Release ec6c2dd wrote this fixture. Never edit or regenerate it: it stands for the state on users' machines.
inBothStores('uploads that the last release gave one id are deleted one by one', async (t, node) => {
  const fixture = new URL('../fixtures/upload-state/format-1-shared-ids.json', import.meta.url);
  const { ids, entries, files } = JSON.parse(fs.readFileSync(fixture));
  for (const [name, hex] of Object.entries(files)) node.site.write(name, Buffer.from(hex, 'hex'));
  const { state } = await node.open();
  await state.commit({ expect: new Map(), write: new Map(Object.entries(entries)) });
  const api = await startApi(t, node.settings, node.site);
  t.equal((await api.get(`/api/files/${ids.longName}`)).json.name, `${'报'.repeat(90)}.pdf`);
  t.match(await check(api, 'listed', { relativePath: 'two/b.txt' }), { id: ids.listed }, 'a repeat');
  const withSha256 = (text) => check(api, 'listed', { fileName: 'new.txt', fileSha256: sha256(text) });
  t.notOk((await withSha256('false')).uploaded);
  const copy = await withSha256('listed');
  t.match(copy, { uploaded: true, sha256: sha256('listed') }, 'a client that sends both hashes finds it');
  await remove(api, copy);

  for (const [id, query, status, isKept, paths] of [
    [ids.listed, '?path=four/d.txt', 404, true, ['four/d.txt', 'one/a.txt', 'three/a.txt', 'two/b.txt']],
    [ids.listed, '', 204, true, ['four/d.txt', 'one/a.txt', 'three/a.txt']],
    [ids.listed, '?path=one/a.txt', 204, true, ['four/d.txt', 'three/a.txt']],
    [ids.listed, '?path=one/a.txt', 404, true, ['four/d.txt', 'three/a.txt']],
    [ids.listed, '', 204, false, ['four/d.txt']],
    [ids.unlisted, '?path=four/d.txt', 204, true, []],
    [ids.unlisted, '', 204, false, []],
  ]) {
    const reply = await api.call('DELETE', `/api/files/${id}${query}`);
    t.same([reply.status, fs.existsSync(node.site.pathOf(id)), await pathsIn(api)], [status, isKept, paths]);
  }
  await remove(api, { id: ids.longName });
  t.same(await state.range('first-deleted/', '', 1), [], 'no record is left behind');
});
