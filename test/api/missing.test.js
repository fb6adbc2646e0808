// Files that are gone, and files that only seem to be.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { md5 } from '../support/api.js';
import { START_ON, pathsIn } from '../support/backends.js';
import { skipWithoutLoopbackRange } from '../support/cluster.js';
import { startFakeStorage } from '../support/fake-fastdfs.js';
import { errorAnswer } from '../support/s3.js';
import { mint } from '../support/site.js';
import { entriesOf, NEEDS_READERS } from '../support/zip.js';

const DATA = 'precious';
const zipOf = (api, folder, route = '/api/zip') => api.call('POST', route, { json: { folder } });

/** The status of each call that forgets a file if it is gone. */
async function askAbout(api, { id }) {
  const replies = [
    await api.get(`/upload/check?fileMd5=${md5(DATA)}`),
    await zipOf(api, 'kept'),
    await api.call('DELETE', `/api/files/${id}`),
  ];
  return replies.map(({ status }) => status);
}

t.test('FastDFS: only a sure answer forgets a file', { skip: skipWithoutLoopbackRange }, async (t) => {
  const api = await START_ON.fastdfs(t);
  const { tracker, storage } = api;
  const file = await api.upload(DATA, 'a.txt', { path: 'kept/a.txt' });
  const replica = await startFakeStorage({ host: '127.0.0.2' });
  t.teardown(replica.stop);
  const [source, behind] = [storage, replica].map(({ host, port }) => ({ host, port }));

  for (const [title, groups] of Object.entries({
    'the source is down': { group1: [{ ...source, state: 'OFFLINE' }, behind] },
    'every member is down': { group1: [{ ...source, state: 'OFFLINE' }] },
    'the tracker knows no group yet': {},
    'the tracker knows only the replica yet': { group1: [behind] },
  })) {
    tracker.groups = groups;
    t.same(await askAbout(api, file), [502, 502, 502], title);
    t.equal((await api.get(`/api/files/${file.id}`)).status, 502);
    t.same(await pathsIn(api), ['kept/a.txt']);
  }
  const old = mint({ source: '127.0.0.9', createdAt: 1_600_000_000 });
  t.equal((await api.get(`/api/files/${old.id}`)).status, 404, 'an old file would have reached every member');

  tracker.groups = { group1: [source, behind] };
  storage.files.clear();
  storage.metadata.clear();
  const remove = async () => (await api.call('DELETE', `/api/files/${file.id}`)).status;
  t.same([await remove(), await pathsIn(api), await remove()], [204, [], 404], "the source's word is final");
});

t.test('admin can drop the entry of a file about which no answer will come', async (t) => {
  const api = await START_ON.fastdfs(t);
  const { id } = await api.upload(DATA, 'a.txt', { path: 'kept/a.txt' });
  api.tracker.groups = {};
  const forget = async (client) => (await client.call('DELETE', `/api/files/${id}?forget=1`)).status;
  t.same([await forget(api), await pathsIn(api)], [403, ['kept/a.txt']]);
  t.same([await forget(api.as('root', 'admin')), await pathsIn(api), api.countStored()], [204, [], 1]);
});

t.test('local: a disk that is not mounted forgets nothing', async (t) => {
  const api = await START_ON.local(t);
  const file = await api.upload(DATA, 'a.txt', { path: 'kept/a.txt' });
  const data = path.resolve(api.site.pathOf(file.id), '../../..');
  fs.renameSync(data, `${data}.away`);
  t.same(await askAbout(api, file), [502, 502, 502]);
  t.same(await pathsIn(api), ['kept/a.txt']);
});

t.test('S3: a missing bucket or a denial forgets nothing', async (t) => {
  const api = await START_ON.s3(t, { 'edge.s3.denied_is_missing': true });
  const file = await api.upload(DATA, 'a.txt', { path: 'kept/a.txt' });
  for (const [answer, statuses] of [
    [errorAnswer(404, 'NoSuchBucket'), [502, 502, 502]],
    [errorAnswer(403, 'AccessDenied'), [200, 404, 404]],
  ]) {
    api.s3.reset();
    api.s3.fail(/./, ...Array(20).fill(answer));
    t.same(await askAbout(api, file), statuses);
    t.same(await pathsIn(api), ['kept/a.txt']);
  }
});

t.test("a folder's zip leaves out a file that another tool has deleted", NEEDS_READERS, async (t) => {
  const api = await START_ON.local(t);
  const [a, b] = await Promise.all([...'abc'].map((name) => api.upload(name, name, { path: `dir/${name}` })));
  fs.rmSync(api.site.pathOf(a.id));
  t.match((await zipOf(api, 'dir', '/api/zip/links')).json, {
    count: 2,
    missing: { count: 1, paths: ['dir/a'] },
  });
  fs.rmSync(api.site.pathOf(b.id));
  const { headers, body } = await zipOf(api, 'dir');
  t.equal(headers['x-missing-files'], '1');
  t.match(await entriesOf(api.site.write('got.zip', body)), {
    length: 1,
    0: { name: 'dir/c', md5: md5('c') },
  });
  t.same(await pathsIn(api), ['dir/c']);
});
