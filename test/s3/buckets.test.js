// edge.s3.buckets: ids that name their bucket, and uploads that choose one.
import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import jwt from 'jsonwebtoken';
import t from 'tap';
import { destinationOf } from '../../dist/api/backend/destination.js';
import { signLink } from '../../dist/index.js';
import { formOf, md5, startApi } from '../support/api.js';
import { holds } from '../support/property.js';
import { errorAnswer, startS3 } from '../support/s3.js';
import { NEEDS_SEAWEEDFS, startSeaweedFs } from '../support/seaweedfs.js';
import { now, SECRET, Site } from '../support/site.js';

const s3 = await startS3(t, { buckets: ['media', 'papers', 'archive', 'payroll'] });
const LIST = { 'edge.s3.bucket': '', 'edge.s3.buckets': 'media, papers, archive' };
const JWT_KEY = 'k'.repeat(32);
const api = await startApi(t, {
  ...s3.settings,
  ...LIST,
  'edge.s3.upload_buckets': 'media, papers',
  'edge.api.backend': 's3',
  'http.anti_steal.secret_key': SECRET,
  'edge.jwt.secret': JWT_KEY,
});
const linkFor = (prefix) => `?jwt=${jwt.sign({ prefix, exp: now() + 600 }, JWT_KEY)}`;
const folderOf = (id) => id.replace(/[\da-f]{32}\.\w+$/, '');
for (const bucket of ['media', 'papers', 'payroll']) await s3.put('a.txt', bucket, {}, bucket);
t.beforeEach(() => s3.reset());

t.test('an id names its bucket, and a link opens only that one', async (t) => {
  for (const bucket of ['media', 'papers'])
    t.equal(String((await api.edge.get(signLink(`s3:${bucket}/a.txt`, { secret: SECRET }))).body), bucket);
  const moved = signLink('s3:media/a.txt', { secret: SECRET }).replace('media', 'papers');
  t.equal((await api.edge.get(moved)).status, 403);
  t.equal((await api.edge.get(`/s3/media/a.txt${linkFor('s3:media')}`)).status, 200);
  t.equal((await api.edge.get(`/s3/papers/a.txt${linkFor('s3:media')}`)).status, 403);
});

t.test('no other bucket is asked, whatever the URL, id, token or upload says', async (t) => {
  const admin = api.as('root', 'admin');
  for (const key of [
    'payroll/a.txt',
    'a.txt',
    'Media/a.txt',
    'media2/a.txt',
    'media/../payroll/a.txt',
    'media%2f..%2fpayroll/a.txt',
    'media%5c..%5cpayroll/a.txt',
    '/payroll/a.txt',
    '__proto__/a.txt',
  ]) {
    const id = `s3:${decodeURIComponent(key)}`;
    const replies = [
      await api.edge.get(`/s3/${key}${linkFor('s3:')}`),
      await admin.get(`/api/files/s3:${key}`),
      await admin.call('DELETE', `/api/files/s3:${key}`),
      await admin.call('PUT', `/api/metadata/s3:${key}`, { json: {} }),
      await admin.call('POST', '/api/zip', { json: { files: [{ id }] } }),
    ];
    t.match(replies.map(({ status }) => status).join(), /^(?:40[04],?){5}$/, key);
  }
  for (const bucket of ['payroll', 'archive', 'media/../payroll', 'media/x']) {
    const { json } = await admin.post(`/api/files?name=a.txt&bucket=${bucket}`, 'x');
    t.match(json.error, { code: 'bad_request', message: /upload_buckets/ }, bucket);
  }
  for (const folder of ['media', 'media/', 'media/a/'])
    t.equal((await api.edge.get(`/s3/${folder}${linkFor('s3:')}`)).status, 404, folder);
  t.strictSame(s3.requests, []);
});

t.test('a folder is a 404, as SeaweedFS answers for one', async (t) => {
  const empty = { 'content-length': 0, 'last-modified': new Date().toUTCString() };
  for (const [headers, status] of [
    [{ etag: '""' }, 404],
    [{ etag: `"${md5('')}"`, 'content-type': 'httpd/unix-directory' }, 404],
    [{ etag: `"${md5('')}"` }, 200],
    [{}, 502],
  ]) {
    s3.fail(/^GET/, (response) => response.writeHead(200, { ...empty, ...headers }).end());
    t.equal((await api.edge.get(`/s3/media/2026${linkFor('s3:')}`)).status, status);
  }
});

t.test('every protocol may choose a bucket and a folder', async (t) => {
  const choice = { bucket: 'papers', keyFolder: '合同/2026/' };
  const query = (fields) => new URLSearchParams({ ...choice, ...fields });
  const name = 'a.txt';
  const protocols = {
    raw: (data) => api.upload(data, name, choice),
    async form(data) {
      const form = formOf(['file', 'first', name], ['file', data, name], ...Object.entries(choice));
      return (await api.post('/api/files', form)).json.files[1];
    },
    async byHash(data) {
      const fields = query({ fileMd5: md5(data), fileName: name, totalChunks: 1 });
      await api.post(`/upload/chunk?${fields}&chunkIndex=0`, data);
      return (await api.post(`/upload/merge?${fields}`)).json;
    },
    async resumable(data) {
      const fields = { identifier: 'i', filename: name, totalSize: 9, chunkSize: 9, totalChunks: 1 };
      return (await api.post(`/upload/resumable?${query(fields)}&chunkNumber=1`, data)).json;
    },
    webuploader: async (data) =>
      (await api.post(`/upload/webuploader?${query({ name, size: 9 })}`, data)).json,
    async presigned(data) {
      const { json } = await api.post(`/api/presign?${query({ name, size: 9, md5: md5(data) })}`);
      return (await api.anonymous.call('PUT', json.uploadUrl, { body: data })).json;
    },
    async tus(data) {
      const pairs = Object.entries({ ...choice, filename: name });
      await api.post('/api/tus', data, {
        'tus-resumable': '1.0.0',
        'upload-length': 9,
        'content-type': 'application/offset+octet-stream',
        'upload-metadata': pairs
          .map(([key, text]) => `${key} ${Buffer.from(text).toString('base64')}`)
          .join(),
      });
      return (await api.get(`/upload/check?${query({ fileMd5: md5(data) })}`)).json;
    },
  };
  for (const [protocol, upload] of Object.entries(protocols)) {
    const data = randomBytes(9);
    const { id, url } = await upload(data);
    t.equal(folderOf(id), 's3:papers/uploads/alice/合同/2026/', protocol);
    t.strictSame((await api.anonymous.get(url)).body, data);
  }
  const { id } = await api.upload('no choice');
  t.match(id, /^s3:media\/\d{4}\/\d\d\/\d\d\/\w+\.bin$/);
  t.has((await api.get(`/api/files/${id}`)).json, { source: 'media', storageClass: 'STANDARD' });
});

t.test('a file in one place does not stand for an upload to another', async (t) => {
  const data = randomBytes(9);
  for (const [choice, folder] of [
    ['bucket=papers', /^s3:papers\/2/],
    ['keyFolder=a', /^s3:media\/uploads\/alice\/a\/$/],
    ['keyFolder=b', /^s3:media\/uploads\/alice\/b\/$/],
    ['', /^s3:media\/2/],
  ]) {
    const query = `fileMd5=${md5(data)}&fileName=a.txt&totalChunks=1&${choice}`;
    await api.post(`/upload/chunk?${query}&chunkIndex=0`, data);
    t.match(folderOf((await api.post(`/upload/merge?${query}`)).json.id), folder);
    t.match(folderOf((await api.get(`/upload/check?${query.replace('a.txt', 'b.txt')}`)).json.id), folder);
  }
});

t.test('asking again for an instant upload gives the same copy only in the same place', async (t) => {
  const data = randomBytes(9);
  await api.upload(data, 'first.txt');
  const ids = new Set();
  for (const choice of ['bucket=papers', 'keyFolder=a', 'keyFolder=b', '']) {
    const check = async () =>
      (await api.get(`/upload/check?fileMd5=${md5(data)}&fileName=a.txt&${choice}`)).json.id;
    const id = await check();
    t.equal(await check(), id, choice);
    ids.add(id);
  }
  t.equal(ids.size, 4);
});

t.test("a folder cannot leave its owner's, or take an object's name", async (t) => {
  const post = (keyFolder) =>
    api.post(`/api/files?${new URLSearchParams({ name: 'a.txt', keyFolder })}`, 'x');
  const bad = ['..', '../bob', 'a/../../bob', '/bob', '/', 'a//b', '..\\bob', '.uploads', 'a\nb'];
  for (const folder of [...bad, 'a/'.repeat(9), '文'.repeat(86)])
    t.match((await post(folder)).json.error, { code: 'bad_request', message: /^keyFolder/ }, folder);
  t.strictSame(s3.requests, []);

  await s3.put('uploads/alice/taken');
  for (const folder of ['taken', 'taken/below']) t.equal((await post(folder)).status, 409);
  s3.fail(/^HEAD/, ...Array(3).fill(errorAnswer(403, 'AccessDenied')));
  t.equal((await post('free')).status, 201, 'the keys may lack s3:ListBucket');

  const rules = s3.rules({ ...LIST, 'edge.s3.upload_buckets': 'media' });
  const text = fc
    .array(fc.constantFrom('a', '/', '.', '%', '2F', '2E', '\\', '$&', '{owner}'), {
      minLength: 1,
      maxLength: 4,
    })
    .map((parts) => parts.join(''));
  const staysWithOwner = fc.property(text, text, (owner, keyFolder) => {
    let folder;
    try {
      ({ folder } = destinationOf({ owner, keyFolder }, rules));
    } catch (error) {
      return error.status === 400;
    }
    const [root, name, ...rest] = folder.split('/');
    return root === 'uploads' && decodeURIComponent(name) === owner && ![name, ...rest].includes('..');
  });
  await holds(t, staysWithOwner);
});

t.test(
  'with one bucket the fields are ignored, and beside another backend they must be allowed',
  async (t) => {
    const start = (more) => startApi(t, { ...s3.settings, 'edge.s3.public': true, ...more });
    const choice = { bucket: 'papers', keyFolder: 'a' };
    const one = await start({ 'edge.api.backend': 's3' });
    t.match((await one.upload('x', 'a.txt', choice)).id, /^s3:\d{4}\/\d\d\/\d\d\/\w+\.txt$/);
    await t.rejects((await start(LIST)).upload('x', 'a.txt', choice), /upload_buckets/);
    const mixed = await start({ ...LIST, 'edge.s3.upload_buckets': 'papers', 'edge.s3.upload_root': '/' });
    t.equal(folderOf((await mixed.upload('x', 'a.txt', choice)).id), 's3:papers/a/');
    t.match((await mixed.upload('x')).id, /^group1\//);
  },
);

t.test('SeaweedFS', { ...NEEDS_SEAWEEDFS, timeout: 120_000 }, async (t) => {
  const site = new Site(t);
  const weed = await startSeaweedFs(site, ['media', 'papers', 'archive']);
  const settings = { 'edge.s3.public': true, 'edge.api.backend': 's3', 'edge.s3.part_size': '5MB' };
  const api = await startApi(t, { ...weed.settings, ...LIST, ...settings }, site);
  const data = randomBytes(6 * 2 ** 20);
  const { id, url } = await api.as('a/b 张').upload(data, 'a.bin', { bucket: 'papers', keyFolder: '合同/1' });
  t.equal(folderOf(id), 's3:papers/uploads/a%2Fb 张/合同/1/');
  t.ok((await api.anonymous.get(url)).body.equals(data));

  await weed.send('PUT', '/media/made/');
  await weed.send('PUT', '/media/empty');
  for (const folder of ['papers', 'papers/uploads', 'papers/uploads/', 'media/made'])
    for (const [method, headers] of [['GET'], ['HEAD'], ['GET', { range: 'bytes=0-' }]])
      t.equal((await api.anonymous.call(method, `/s3/${folder}`, { headers })).status, 404, folder);
  t.equal((await api.anonymous.get('/s3/media/empty')).status, 200);

  const cold = { body: 'cold', headers: { 'x-amz-storage-class': 'STANDARD_IA' } };
  await weed.send('PUT', '/media/uploads/alice/cold', cold);
  await t.rejects(api.upload('x', 'a.txt', { keyFolder: 'cold' }), /409/);
  const admin = api.as('root', 'admin');
  t.has((await admin.get('/api/files/s3:media/uploads/alice/cold')).json, {
    size: 4,
    storageClass: 'STANDARD_IA',
  });
  t.equal((await admin.call('DELETE', '/api/files/s3:papers/uploads')).status, 404);
  t.equal((await admin.call('DELETE', `/api/files/${encodeURIComponent(id)}`)).status, 204);
  t.equal((await api.anonymous.get(url)).status, 404);
});
