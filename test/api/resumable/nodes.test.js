import { randomBytes } from 'node:crypto';
import http from 'node:http';
import { Readable } from 'node:stream';
import t from 'tap';
import { apiClient, apiSettings, formOf, md5, startApi } from '../../support/api.js';
import { eventually } from '../../support/client.js';
import { startFakeCluster } from '../../support/fake-fastdfs.js';
import { serveCli } from '../../support/programs.js';
import { NEEDS_REDIS, REDIS_PASSWORD, startRedis } from '../../support/redis.js';
import { Site } from '../../support/site.js';
import { SLOW } from '../../support/stores.js';

function newUpload(totalChunks) {
  const parts = Array.from({ length: totalChunks }, () => randomBytes(50_000));
  const data = Buffer.concat(parts);
  const fields = { fileMd5: md5(data), fileName: 'a.bin', totalChunks };
  const query = new URLSearchParams(fields);
  return {
    ...{ parts, data, query },
    check: (api) => api.get(`/upload/check?${query}`),
    put: (api, index) =>
      api.post(`/upload/chunk?${query}&chunkIndex=${index}`, formOf(['filePart', parts[index], 'blob'])),
    merge: (api) => api.call('POST', '/upload/merge', { json: fields }),
  };
}

t.test('acknowledged chunks survive kill -9 of two workers, and a reload', async (t) => {
  const site = new Site(t);
  site.configure(apiSettings(site));
  const upload = newUpload(24);
  const first = await serveCli(site, ['--workers', '2']);
  const acknowledged = [];
  const waiting = upload.parts.keys();
  async function client() {
    for (const index of waiting) {
      const { status } = await upload.put(apiClient(first.url), index);
      if (status === 200 && acknowledged.push(index) === 10) await first.kill();
    }
  }
  await Promise.allSettled([client(), client(), client(), client()]);
  t.ok(acknowledged.length >= 10 && acknowledged.length < 24, 'it was killed midway');

  const second = await serveCli(site, ['--workers', '2']);
  const api = apiClient(second.url);
  const { chunks } = (await upload.check(api)).json;
  t.same(
    acknowledged.filter((index) => !chunks.includes(index)),
    [],
  );
  second.child.kill('SIGHUP');
  await Promise.all(
    [...upload.parts.keys()]
      .filter((index) => !chunks.includes(index))
      .map((index) => upload.put(api, index)),
  );
  await site.logged(/reloaded/);
  const merges = await Promise.all(Array.from({ length: 6 }, () => upload.merge(api)));
  t.equal(new Set(merges.map(({ json }) => json.id)).size, 1, 'racing merges have one answer');
  t.equal(md5((await api.get(merges[0].json.url)).body), md5(upload.data));
});

t.test('with Redis, any node takes any chunk', NEEDS_REDIS, async (t) => {
  const redis = await startRedis(new Site(t));
  const { address, storage } = await startFakeCluster(t);
  const settings = {
    'edge.api.backend': 'fastdfs',
    tracker_server: address,
    'edge.api.redis_url': redis.newUrl(),
  };
  const one = await startApi(t, settings);
  const upload = newUpload(6);
  await upload.put(one, 4);

  await redis.kill();
  const other = await startApi(t, settings);
  const file = other.site.add();
  t.same((await other.edge.get(file.id)).body, file.data, 'a node starts and serves while Redis is down');
  for (const node of [one, other])
    t.match(await upload.put(node, 0), { status: 503, json: { error: { code: 'state_unavailable' } } });
  await redis.start();
  for (const node of [one, other]) await eventually(async () => (await upload.check(node)).status === 200);
  t.same((await upload.check(other)).json.chunks, [4]);

  const unsized = await other.post(
    `/upload/chunk?${upload.query}&chunkIndex=5`,
    Readable.from([upload.parts[5]]),
    {
      'content-type': 'application/octet-stream',
    },
  );
  t.equal(unsized.status, 200);
  await Promise.all([3, 2, 1, 0].map((index) => upload.put(index % 2 ? one : other, index)));
  t.equal(storage.files.size, 6, 'the chunks are in the backend');
  const merges = await Promise.all([one, other, one, other].map(upload.merge));
  await eventually(() => storage.files.size === 1);
  const [[id, data]] = storage.files;
  t.same([md5(data), ...merges.map(({ json }) => json.id)], [md5(upload.data), id, id, id, id]);

  const wishes = Array(30).fill({ id: file.id });
  storage.files.set(one.site.put(file).id, file.data);
  const { json: link } = await one
    .as('root', 'admin')
    .call('POST', '/api/zip/links', { json: { files: wishes } });
  const zip = await other.anonymous.get(link.url.replace(one.url, ''));
  t.same([zip.status, zip.body.length], [200, link.size], 'and any follows a link to a long list');

  const left = newUpload(20);
  await Promise.all(left.parts.map((_, index) => left.put(one, index)));
  const requestsBefore = storage.requests.length;
  const headers = { authorization: `Bearer ${one.token}` };
  const merging = http.request(`${one.url}/upload/merge?${left.query}`, { method: 'POST', headers });
  merging.on('error', () => {}).end();
  await eventually(() => storage.requests.length > requestsBefore);
  merging.destroy();
  await eventually(
    async () => (await left.check(other)).json.uploaded,
    () => 'the merge go on without its client',
  );

  await other.site.logged(/Redis at 127\.0\.0\.1:\d+ is back/);
  t.notMatch(JSON.stringify([one, other].map(({ site }) => site.logLines())), REDIS_PASSWORD);
});

const timeout = 1800_000;
if (!SLOW.skip) t.setTimeout(timeout);

async function timed(times, task) {
  const start = performance.now();
  const result = await task();
  times.push(Math.round(performance.now() - start));
  return result;
}

t.test('100,000 files go into one folder, and are listed in pages', { ...SLOW, timeout }, async (t) => {
  const site = new Site(t);
  site.configure(apiSettings(site));
  const api = apiClient((await serveCli(site, ['--workers', '2'])).url);
  const [uploadMs, pageMs, sent, listed] = [[], [], [], []];

  for (let tenth = 0; tenth < 10; tenth++) {
    const names = Array.from({ length: 10_000 }, (_, index) => `${md5(`${tenth}/${index}`)}.txt`).values();
    async function client() {
      for (const name of names) sent.push((await api.upload(name, name, { path: 'big/' })).path);
    }
    await timed(uploadMs, () => Promise.all(Array.from({ length: 8 }, client)));
    t.comment(`${uploadMs.at(-1)} ms for 10,000 files`);
  }
  for (let page = { next: '' }; page.next !== undefined;) {
    const query = new URLSearchParams({ path: 'big', limit: 1000, after: page.next });
    page = (await timed(pageMs, () => api.get(`/api/folders?${query}`))).json;
    listed.push(...page.files.map(({ path }) => path));
  }
  t.comment(`ms for each page of 1,000: ${pageMs.join(' ')}`);
  t.equal(listed.length, 100_000);
  t.equal(md5(listed.join()), md5(sent.sort().join()));
});
