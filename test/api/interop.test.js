// The upload API of two nodes, with two workers each, beside real FastDFS daemons.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { API_SECRET, apiClient, formOf, md5, sha256 } from '../support/api.js';
import { eventually } from '../support/client.js';
import { serveCli } from '../support/programs.js';
import { skipWithoutFastDfs, startRealSites } from '../support/real-fastdfs.js';
import { NEEDS_REDIS, startRedis } from '../support/redis.js';
import { Site, TOKENS_ON } from '../support/site.js';
import { entriesOf, NEEDS_READERS } from '../support/zip.js';

/** One that a trunk takes, and one that is streamed and too large for a trunk. */
const SIZES = [30_000, 1_500_000];
const TUS = { 'tus-resumable': '1.0.0', 'content-type': 'application/offset+octet-stream' };
t.setTimeout(600_000);

/** Gives alice's client of each node. */
function startNodes(t, sites, settings) {
  return Promise.all(
    sites.map(async (site) => {
      site.configure({
        ...site.settings,
        ...TOKENS_ON,
        'edge.api.jwt_secret': API_SECRET,
        'edge.api.directory': fs.mkdtempSync(path.join(site.dir, 'api-')),
        ...settings,
      });
      const node = await serveCli(site, ['--workers', '2']);
      t.teardown(node.kill);
      await eventually(async () => String((await node.get('status.html')).body) === 'ok\n');
      return apiClient(node.url);
    }),
  );
}

const thirdsOf = (data) =>
  [0, 1, 2].map((n) => data.subarray((n * data.length) / 3, ((n + 1) * data.length) / 3));

/** Each gives the stored file. `next` gives the node for each request. */
const WAYS = {
  'a raw body': (next, data) => next().upload(data, 'a.txt'),
  'a form': async (next, data) =>
    (await next().post('/api/files', formOf(['file', data, 'a.txt']))).json.files[0],
  async tus(next, data) {
    const creation = { ...TUS, 'upload-length': data.length, 'upload-metadata': `filename ${btoa('a.txt')}` };
    const { pathname } = new URL((await next().post('/api/tus', '', creation)).headers.location);
    for (const body of thirdsOf(data)) {
      const offset = (await next().call('HEAD', pathname, { headers: TUS })).headers['upload-offset'];
      await next().call('PATCH', pathname, { body, headers: { ...TUS, 'upload-offset': offset } });
    }
    return (await next().get(pathname)).json;
  },
  async chunks(next, data) {
    const query = new URLSearchParams({ fileMd5: md5(data), fileName: 'a.txt', totalChunks: 3 });
    const put = (body, index) => next().post(`/upload/chunk?${query}&chunkIndex=${index}`, body);
    await Promise.all(thirdsOf(data).map(put));
    const [first, second] = await Promise.all([1, 2].map(() => next().post(`/upload/merge?${query}`)));
    return first.json.id === second.json.id && first.json;
  },
  async 'chunks with a SHA-256, and a polled merge'(next, data) {
    const query = new URLSearchParams({ sha256: sha256(data), name: 'a.txt', chunks: 3, async: true });
    await Promise.all(
      thirdsOf(data).map((body, n) => next().post(`/upload/chunk?${query}&chunk=${n}`, body)),
    );
    return eventually(async () => {
      const { status, json } = await next().post(`/upload/merge?${query}`);
      return status !== 202 && json;
    });
  },
  async 'tus in parts'(next, data) {
    const part = async (body) => {
      const headers = { ...TUS, 'upload-length': body.length, 'upload-concat': 'partial' };
      return (await next().post('/api/tus', body, headers)).headers.location;
    };
    const { headers } = await next().post('/api/tus', '', {
      ...TUS,
      'upload-concat': `final;${(await Promise.all(thirdsOf(data).map(part))).join(' ')}`,
      'upload-metadata': `filename ${btoa('a.txt')}`,
    });
    return (await next().get(new URL(headers.location).pathname)).json;
  },
  async 'simple-uploader.js, after an abandoned file'(next, data) {
    const named = { identifier: String(data.length), filename: 'a.txt' };
    const layout = { ...named, totalSize: data.length, chunkSize: data.length / 3, totalChunks: 3 };
    const target = (n) => `/upload/resumable?${new URLSearchParams({ ...layout, chunkNumber: n + 1 })}`;
    for (const n of [0, 1]) await next().post(target(n), randomBytes(data.length / 3));
    await next().get(target(0));
    await Promise.all(thirdsOf(data).map((body, n) => next().post(target(n), body)));
    return (await next().call('POST', '/upload/resumable/merge', { json: named })).json;
  },
  async plupload(next, data) {
    let reply;
    for (const [n, body] of thirdsOf(data).entries())
      reply = await next().post(`/upload/plupload?name=a.txt&chunks=3&chunk=${n}`, body);
    return reply.json;
  },
  async Dropzone(next, data) {
    const dzuuid = md5(data);
    const query = new URLSearchParams({ dzuuid, dztotalfilesize: data.length, dztotalchunkcount: 3 });
    const put = (body, n) =>
      next().post(`/upload/dropzone?${query}&dzchunkindex=${n}`, formOf(['file', body, 'a.txt']));
    await Promise.all(thirdsOf(data).map(put));
    return (await next().post(`/upload/dropzone/merge?dzuuid=${dzuuid}`)).json;
  },
  async FilePond(next, data) {
    const created = await next().post('/upload/filepond', '', { 'upload-length': data.length });
    const target = `/upload/filepond?patch=${created.body}`;
    for (const [n, body] of thirdsOf(data).entries()) {
      const headers = { 'upload-offset': n * body.length, 'upload-name': 'a.txt' };
      await next().call('PATCH', target, { body, headers });
    }
    return (await next().get(target)).json;
  },
  async 'a presigned URL with no hash'(next, data) {
    const { uploadUrl } = (await next().post(`/api/presign?name=a.txt&size=${data.length}`)).json;
    const { pathname, search } = new URL(uploadUrl);
    return (await next().call('PUT', pathname + search, { body: data })).json;
  },
};

async function md5At(url) {
  const { status, body } = await apiClient(url, null).get(url);
  return status === 200 ? md5(body) : status;
}

/** Uploads in every way, and asks both nodes about each file the moment it is stored. Gives the ids. */
async function uploadInEveryWay(t, nodes, next) {
  const ids = [];
  for (const [way, upload] of Object.entries(WAYS)) {
    for (const size of SIZES) {
      const data = randomBytes(size);
      const { id, url } = await upload(next, data);
      const ask = async (node) => {
        const { json } = await node.get(`/api/files/${id}`);
        const stranger = await node.as('bob').call('DELETE', `/api/files/${id}`);
        return [json.owner, json.name, json.size, await md5At(json.url), stranger.status];
      };
      const known = ['alice', 'a.txt', size, md5(data), 403];
      t.strictSame(
        await Promise.all([md5At(url), ...nodes.map(ask)]),
        [md5(data), known, known],
        `${size} bytes by ${way}`,
      );
      ids.push(id);
    }
  }
  return ids;
}

async function changeThroughBoth(t, [one, other], size) {
  const data = randomBytes(size);
  const { id, url } = await one.upload(data, 'a.jpg', { metadata: '{"作者":"张三","b":"1"}' });
  const info = async (node, of = id) => (await node.get(`/api/files/${of}`)).json;
  await other.call('PATCH', `/api/metadata/${id}`, { json: { b: '2', z: '' } });
  t.strictSame((await info(one)).metadata, { 作者: '张三', b: '2', z: '' });
  await one.call('PUT', `/api/metadata/${id}`, { json: {} });
  const { owner, metadata } = await info(other);
  t.strictSame([owner, metadata], ['alice', {}]);

  const putSlave = (node) => node.post(`/api/slaves/${id}?suffix=_small`, data);
  const [slave] = (await putSlave(other)).json.files;
  t.strictSame([await md5At(slave.url), (await info(one, slave.id)).owner], [md5(data), 'alice']);
  t.strictSame([(await putSlave(one)).status, (await putSlave(one.as('bob'))).status], [409, 403]);

  const [log] = (await one.post('/api/appenders?name=a.log', data)).json.files;
  const append = (node, query) => node.post(`/api/appenders/${log.id}?${query}`, data);
  t.equal((await append(one, `md5=${md5('other')}`)).status, 422);
  t.equal((await append(other, `offset=${size}`)).json.size, 2 * size, 'a refused append left nothing');
  t.equal((await append(one, `offset=${size}`)).status, 409);
  await eventually(async () => (await md5At(log.url)) === md5(Buffer.concat([data, data])));

  const check = async () => (await one.get(`/upload/check?fileMd5=${md5(data)}`)).json;
  const copy = await check();
  t.equal(await md5At(copy.url), md5(data), 'instant upload');
  t.equal((await other.call('DELETE', `/api/files/${copy.id}`)).status, 204);
  t.equal((await info(one)).owner, 'alice', 'deleting it leaves the first file');
  t.equal((await other.call('DELETE', `/api/files/${id}`)).status, 204);
  t.equal((await info(one)).error.code, 'not_found');
  t.equal((await check()).uploaded, false);
  await eventually(async () => (await md5At(url)) === 404);
}

for (const [kind, options] of [
  ['plain files', {}],
  ['trunk files and storage ids', { trunk: true }],
]) {
  t.test(kind, { skip: skipWithoutFastDfs, timeout: 300_000 }, async (t) => {
    const { cluster, sites } = await startRealSites(t, options);

    await t.test('with embedded state', { timeout: 120_000 }, async (t) => {
      const nodes = await startNodes(t, sites);
      const [one, other] = nodes;
      await uploadInEveryWay(t, nodes, () => one);
      for (const size of SIZES) await changeThroughBoth(t, nodes, size);

      // With trunks, the first daemon takes every upload. The second refuses a slot until it hears of its delete.
      const unowned = `/api/files/${await cluster.storages[0].upload(randomBytes(100))}`;
      t.strictSame(
        [(await one.get(unowned)).status, (await one.as('root', 'admin').get(unowned)).status],
        [403, 200],
      );

      await t.test('a zip of files that are not replicated yet', NEEDS_READERS, async (t) => {
        const files = await Promise.all(
          [...SIZES, ...SIZES].map((size, n) => one.upload(randomBytes(size), `${n}.txt`)),
        );
        const { body } = await other.call('POST', '/api/zip', { json: { files } });
        const brief = (file) => [file.name, file.md5];
        t.strictSame((await entriesOf(sites[0].write('a.zip', body))).map(brief), files.map(brief));
      });
    });

    await t.test(
      'with Redis, and each request to the other node',
      { ...NEEDS_REDIS, timeout: 120_000 },
      async (t) => {
        const redis = await startRedis(new Site(t));
        const nodes = await startNodes(t, sites, { 'edge.api.redis_url': redis.newUrl() });
        const earlier = new Set(ownFiles(cluster));
        let turn = 0;
        const ids = await uploadInEveryWay(t, nodes, () => nodes[turn++ % 2]);
        const isLeftOver = (name) =>
          !earlier.has(name) && !ids.some((id) => name.startsWith(path.basename(id)));
        await eventually(
          () => !ownFiles(cluster).some(isLeftOver),
          () => `the chunks go: ${ownFiles(cluster).filter(isLeftOver)}`,
        );
      },
    );

    t.strictSame(
      sites.flatMap((site) => site.logLines()).filter(({ level }) => level === 'error'),
      [],
    );
  });
}

/** The names of what the daemons keep outside trunks, metadata files too. */
function ownFiles({ storages }) {
  return storages
    .flatMap(({ storePath }) => fs.readdirSync(storePath, { recursive: true }))
    .map((file) => path.basename(file))
    .filter((name) => name.length > 27);
}
