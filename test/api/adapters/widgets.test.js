// What the browser tests cannot make a library do: retries, disorder, wrong routes and false claims.
import { createHash, randomBytes } from 'node:crypto';
import { PassThrough, Readable } from 'node:stream';
import t from 'tap';
import { formOf, md5, startApi, tokenFor } from '../../support/api.js';
import { eventually } from '../../support/client.js';

const alice = await startApi(t);
const { anonymous } = alice;

const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const query = (fields) => new URLSearchParams(fields).toString();
const form = (fields, bytes) => formOf(...Object.entries(fields), ['file', bytes, 'a.bin']);
const postJson = (target, json) => alice.call('POST', target, { json });
const third = (data, index) => data.subarray(index * 100, (index + 1) * 100);
const outcome = ({ status, json }) => [status, json.error?.message];

t.test('a route for whole files refuses a chunk, and names its route', async (t) => {
  for (const [fields, route] of [
    [{ name: 'a.bin', chunk: 0, chunks: 3 }, '/upload/plupload'],
    [{ id: 'WU_FILE_0', lastModifiedDate: 'today', chunk: 2, chunks: 3 }, '/upload/webuploader'],
    [{ dzuuid: 'u', dzchunkindex: 0, dztotalchunkcount: 2 }, '/upload/dropzone'],
    [{ identifier: 'i', chunkNumber: 1, totalChunks: 2 }, '/upload/resumable'],
    [{ flowIdentifier: 'i', flowChunkNumber: 1, flowTotalChunks: 2 }, '/upload/resumable'],
    [{ resumableIdentifier: 'i', resumableTotalChunks: 2 }, '/upload/resumable'],
    [{ fileMd5: md5(''), chunkIndex: 0 }, '/upload/chunk'],
    [{ qqpartindex: 0, qqtotalparts: 2 }, '/upload/chunk'],
    [{ slice_index: 1, slice_count: 4 }, '/upload/chunk'],
    [{ partNumber: 1 }, '/upload/chunk'],
    [{ index: 0, total: 5 }, '/upload/chunk'],
    [{ offset: 0, total: 5000 }, '/upload/chunk'],
    [{ index: 1, count: 3 }, '/upload/chunk'],
    [{ part: 2, total: 3 }, '/upload/chunk'],
    [{ start: 0, end: 5, size: 50 }, '/upload/chunk'],
    [{ session_id: 's', start_offset: 0 }, '/upload/chunk'],
    [{ chunkSize: 5, totalSize: 50 }, '/upload/chunk'],
    [{ fileHash: 'abc', chunkHash: 'abc-0' }, '/upload/chunk'],
    [{ chunkMetadata: '{"FileGuid":"g","Index":0,"TotalCount":3}' }, '/upload/chunk'],
    [{ metadata: '{"uploadUid":"u","chunkIndex":0,"totalChunks":3}' }, '/upload/chunk'],
  ]) {
    const replies = await Promise.all([
      alice.post('/api/files', form(fields, 'piece')),
      alice.post('/api/files', formOf(['file', 'piece', 'a.bin'], ...Object.entries(fields))),
      alice.post(`/api/files?${query(fields)}`, 'piece'),
    ]);
    t.match(replies.map(outcome), Array(3).fill([400, new RegExp(`${route}$`)]), query(fields));
  }
  for (const [headers, route] of [
    [{ 'tus-resumable': '1.0.0', 'upload-length': 9 }, '/api/tus'],
    [{ 'upload-length': 9 }, '/upload/filepond'],
    [{ 'x-chunk-index': 0, 'x-total-chunks': 2 }, '/upload/chunk'],
  ])
    t.match(outcome(await alice.post('/api/files', '', headers)), [400, route]);
  for (const target of ['/upload/plupload', '/upload/filepond']) {
    const reply = await alice.post(
      target,
      form({ dzuuid: 'u', dzchunkindex: 0, dztotalchunkcount: 2 }, 'piece'),
    );
    t.match(outcome(reply), [400, '/upload/dropzone'], target);
  }

  for (const fields of [
    { chunk: 0, chunks: 1 },
    { chunkNumber: 1, totalChunks: 1 },
    { index: 3, blockId: 7 },
    { chunkSize: 1024, totalSize: 5 },
    { size: 5000 },
    { chunkHash: 'abc-0', chunks: 1 },
    { chunkMetadata: '{"Index":0,"TotalCount":1}' },
    { chunkMetadata: '{not JSON' },
    { metadata: '{"partNumber":"7"}' },
  ])
    t.equal((await alice.post('/api/files', form(fields, 'whole'))).status, 201, query(fields));
  const [{ id }] = (await alice.post('/api/appenders', form({ chunk: 0, chunks: 2 }, 'a'))).json.files;
  const appended = await alice.post(`/api/appenders/${id}`, form({ chunk: 1, chunks: 2 }, 'b'));
  t.equal(appended.json.size, 2, 'an appender joins them');
});

t.test('plupload, with nothing but a name', async (t) => {
  const send = (data, chunk) =>
    alice.post('/upload/plupload', form({ name: 'p.bin', chunk, chunks: 3 }, third(data, chunk)));
  const [abandoned, data] = [randomBytes(300), randomBytes(300)];
  for (const chunk of [0, 1]) await send(abandoned, chunk);
  await send(data, 0);
  t.match(outcome(await send(abandoned, 2)), [409, /does not follow/], 'the first file cannot go on');
  const replies = [];
  for (const chunk of [1, 1, 2, 2]) replies.push((await send(data, chunk)).json.md5);
  t.strictSame(replies, [undefined, undefined, md5(data), md5(data)], 'retries do no harm');
  t.equal((await send(abandoned, 2)).status, 409, "nor does it get the second's file");

  const small = ['one', 'two'].map((text) =>
    alice.post('/upload/plupload', form({ name: 's', chunk: 0, chunks: 1 }, text)),
  );
  t.match(await Promise.all(small), [{ json: { md5: md5('one') } }, { json: { md5: md5('two') } }]);
  t.equal((await alice.post('/upload/plupload', form({ name: 'e', chunk: 0, chunks: 0 }, ''))).json.size, 0);
});

t.test("plupload's last chunk is refused if the others have gone", async (t) => {
  const send = (chunk) =>
    alice.post('/upload/plupload', form({ name: 'g', guid: 'g', chunk, chunks: 2 }, 'x'));
  await send(0);
  await postJson('/upload/plupload/cancel', { guid: 'g' });
  t.match(outcome(await send(1)), [409, /start again/]);
});

t.test('Dropzone, in any order', async (t) => {
  const data = randomBytes(300);
  const send = (dzuuid, index) =>
    alice.post(
      '/upload/dropzone',
      form({ dzuuid, dzchunkindex: index, dztotalfilesize: 300, dztotalchunkcount: 3 }, third(data, index)),
    );
  await Promise.all([send('kept', 2), send('kept', 0), send('cancelled', 1)]);
  t.match(outcome(await postJson('/upload/dropzone/merge', { dzuuid: 'kept' })), [400, /missing: 1$/]);
  await postJson('/upload/dropzone/cancel', { dzuuid: 'cancelled' });
  t.equal((await postJson('/upload/dropzone/merge', { dzuuid: 'cancelled' })).status, 404);
  t.match((await send('kept', 1)).json, { name: 'a.bin', md5: md5(data) });
  t.equal((await send('', 1)).status, 400);
});

t.test('FilePond', async (t) => {
  // A spool of its own, whose total shows when a chunk is arriving.
  const alice = await startApi(t);
  const data = randomBytes(300);
  const create = async () =>
    String((await alice.post('/upload/filepond', formOf(['filepond', '{}']), { 'upload-length': 300 })).body);
  const patch = (id, index, client = alice) =>
    client.call('PATCH', `/upload/filepond?patch=${id}`, {
      body: third(data, index),
      headers: { 'upload-offset': index * 100, 'upload-name': Buffer.from('报告.bin').toString('latin1') },
    });
  const id = await create();
  const statuses = [];
  for (const index of [0, 2, 1, 1]) statuses.push((await patch(id, index)).status);
  t.strictSame(statuses, [204, 409, 204, 204], 'a gap is refused, and a retry is not');
  t.equal((await alice.call('HEAD', `/upload/filepond?patch=${id}`)).headers['upload-offset'], '200');
  t.equal((await patch(id, 2, alice.as('bob'))).status, 404);
  const slow = new PassThrough();
  const headers = { 'upload-offset': 200, 'content-length': 100 };
  const spooled = async () => (await alice.as('root', 'admin').get('/api/uploads')).json.spool.storedBytes;
  const before = await spooled();
  const late = alice.call('PATCH', `/upload/filepond?patch=${id}`, { body: slow, headers });
  slow.write(data.subarray(200, 250));
  await eventually(async () => (await spooled()) > before);
  await patch(id, 2);
  slow.end(data.subarray(250));
  t.equal((await late).status, 204, 'a copy of the last chunk may end after the merge');
  t.equal((await patch(id, 3)).status, 204);
  t.match((await alice.get(`/upload/filepond?patch=${id}`)).json, { name: '报告.bin', md5: md5(data) });

  const reverted = await create();
  await patch(reverted, 0);
  await alice.call('DELETE', '/upload/filepond', { body: reverted });
  t.equal((await patch(reverted, 1)).status, 404);
});

t.test('hand-written clients', async (t) => {
  for (const [field, hashOf] of [
    ['md5', md5],
    ['sha256', sha256],
    ['fileSha256', sha256],
  ]) {
    const data = randomBytes(300);
    const fields = { [field]: hashOf(data), name: 'h.bin', chunks: 3 };
    const send = (chunk, more) =>
      alice.post('/upload/chunk', form({ ...fields, chunk, ...more }, third(data, chunk)));
    await send(1, { chunkSha256: sha256(third(data, 1)) });
    t.match(outcome(await send(0, { chunkSha256: sha256('other') })), [422, /SHA-256/]);
    t.hasStrict((await postJson('/upload/check', fields)).json, { chunks: [1], missing: [0, 2] }, field);
    await Promise.all([send(0), send(2)]);
    t.match((await postJson('/upload/merge', fields)).json, { name: 'h.bin', sha256: sha256(data) });
    t.match((await postJson('/upload/check', { sha256: sha256(data) })).json, {
      uploaded: true,
      md5: md5(data),
    });
  }
  const claim = { sha256: sha256('claimed'), totalChunks: 1 };
  await alice.post('/upload/chunk', form({ ...claim, chunkIndex: 0 }, 'sent'));
  t.match(outcome(await postJson('/upload/merge', claim)), [422, /SHA-256/]);
  t.equal((await postJson('/upload/check', { ...claim, totalChunks: 1e9 })).status, 413);
});

t.test('the token as a form field', async (t) => {
  const [data, token] = [randomBytes(1024 * 1024), ['access_token', alice.token]];
  const file = ['file', data, 'a.bin'];
  const post = (...parts) => anonymous.post('/api/files', formOf(...parts));
  t.match((await post(['name', 'b.bin'], token, file)).json.files, [{ name: 'b.bin', md5: md5(data) }]);
  t.match(outcome(await post(file, token)), [401, /before the file/]);
  t.equal(
    (await post(['padding', 'x'.repeat(70_000)], token, file)).status,
    401,
    'only the start is searched',
  );
  t.equal((await post(['access_token', tokenFor('alice', 'read')], file)).status, 403);
  t.equal((await anonymous.post(`/api/files?${query([token])}`, 'x')).status, 401, 'never in a URL');
  t.equal((await anonymous.post('/api/files', query([token]))).status, 401, 'nor in a raw body');
  t.equal((await anonymous.post('/upload/check', query([token, ['md5', md5(data)]]))).json.uploaded, true);

  const encoded = new Response(formOf(token, ['file', 'in drops', 'a.bin']));
  const drops = Readable.from([...Buffer.from(await encoded.arrayBuffer())].map((byte) => Buffer.of(byte)));
  const reply = await anonymous.post('/api/files', drops, {
    'content-type': encoded.headers.get('content-type'),
  });
  t.match(reply.json.files, [{ md5: md5('in drops') }], 'no byte is lost, however the body is cut');
});
