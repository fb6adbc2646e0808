import t from 'tap';
import { startApi } from '../support/api.js';

const api = await startApi(t);
const presign = (json) => api.call('POST', '/api/presign', { json: { name: 'a.txt', size: 4, ...json } });
const put = (url, body) => api.anonymous.call('PUT', url, { body });
const textOf = async ({ json }) => String((await api.get(json.url)).body);

t.test('with no hash, files of one name and size are never mixed', async (t) => {
  const [first, second] = [(await presign({ partSize: 2 })).json, (await presign({ partSize: 2 })).json];
  await put(first.partUrls[0], 'aa');
  t.same((await api.anonymous.get(second.progressUrl)).json.parts, []);
  await put(second.partUrls[1], 'BB');
  t.equal((await api.anonymous.post(second.completeUrl)).status, 400);

  const resume = async () => (await presign({ partSize: 2, uploadId: first.uploadId })).json;
  const resumed = await resume();
  t.same(resumed.parts, [1]);
  await put(resumed.partUrls[1], 'bb');
  const done = await api.anonymous.post(resumed.completeUrl);
  t.equal(await textOf(done), 'aabb');
  for (const later of [await resume(), (await api.anonymous.get(first.progressUrl)).json])
    t.match(later, { uploaded: true, id: done.json.id });
  t.equal((await put(first.partUrls[0], 'xx')).status, 409, 'the URLs store no second file');
  t.equal((await presign({ uploadId: '1' })).status, 400);
});

t.test('with no hash, a URL takes its first bytes again, and no others', async (t) => {
  const { uploadUrl } = (await presign()).json;
  const first = await put(uploadUrl, 'true');
  t.equal((await put(uploadUrl, 'else')).status, 422);
  t.equal((await put(uploadUrl, 'true')).json.id, first.json.id);
  t.equal(await textOf(first), 'true');
});

t.test('a SHA-256 binds the URL, and finds the file later', async (t) => {
  const { sha256 } = await api.as('bob').upload('good');
  const { uploadUrl } = (await presign({ sha256 })).json;
  t.equal((await put(uploadUrl, 'evil')).status, 422);
  t.equal(await textOf(await put(uploadUrl, 'good')), 'good');
  t.match((await presign({ sha256, name: 'b.txt' })).json, { uploaded: true, name: 'b.txt' });
});
