import Ajv from 'ajv';
import t from 'tap';
import { Router } from '../../dist/api/router.js';
import { apiRoutes } from '../../dist/api/routes.js';
import { loadConfig } from '../../dist/config/load.js';
import { SILENT } from '../../dist/observe/log.js';
import { apiSettings, formOf, md5, startApi, tokenFor } from '../support/api.js';
import { Site } from '../support/site.js';

const api = await startApi(t);
const document = (await api.anonymous.get('/api/openapi.json')).json;
const operations = Object.entries(document.paths).flatMap(([path, item]) =>
  Object.entries(item).map(([method, operation]) => ({ ...operation, method: method.toUpperCase(), path })),
);
const at = (ref) =>
  ref
    .split('/')
    .slice(1)
    .reduce((value, key) => value?.[key], document);
const resolved = (value) => (value.$ref ? at(value.$ref) : value);

t.test('the document and the routes agree, both ways', async (t) => {
  const site = new Site(t);
  const { config } = loadConfig({ file: site.configure(apiSettings(site)) });
  const routes = await apiRoutes({ config, rules: config.api, log: SILENT });
  const documented = operations.map(({ method, path, security }) => [
    method,
    path,
    security[0]?.bearer?.[0] ?? 'none',
  ]);
  t.strictSame(documented.sort(), routes.map(({ method, path, scope }) => [method, path, scope]).sort());
});

t.test('the document holds together', async (t) => {
  const refs = [...JSON.stringify(document).matchAll(/"\$ref":"(.*?)"/g)].map((match) => match[1]);
  t.strictSame(
    refs.filter((ref) => !at(ref)),
    [],
    'each reference leads somewhere',
  );
  t.equal(new Set(operations.map(({ operationId }) => operationId)).size, operations.length);
  for (const { path, parameters = [] } of operations) {
    const declared = parameters.map(resolved).filter((parameter) => parameter.in === 'path');
    t.strictSame(
      declared.map(({ name }) => `{${name}}`),
      path.match(/\{\w+\}/g) ?? [],
      path,
    );
  }
  t.strictSame(document.servers, [{ url: api.url }]);
});

/** The names that a schema gives an object's properties, in any of its branches. */
function namesIn(schema) {
  const { properties = {}, allOf = [], anyOf = [] } = resolved(schema);
  return [...Object.keys(properties), ...[...allOf, ...anyOf].flatMap(namesIn)];
}

t.test('a real reply of every operation fits its schema', async (t) => {
  const [ajv, router, untried] = [new Ajv({ logger: false }), new Router(operations), new Set(operations)];

  /** Makes a call, which must succeed unless `status` is given. */
  async function call(method, target, options, status) {
    const reply = await api.call(method, target, options);
    const { route } = router.find(method, new URL(target, api.url).pathname);
    const response = route.responses[status ? 'default' : reply.status];
    const title = `${route.operationId} ${reply.status}`;
    if (!t.ok(response && reply.status === (status ?? reply.status), title, { body: String(reply.body) }))
      return reply;
    if (!status) untried.delete(route);

    const { content, headers = {} } = resolved(response);
    const media = content?.[reply.headers['content-type']?.split(';')[0]];
    const faults = Object.keys(headers).filter((name) => !(name.toLowerCase() in reply.headers));
    if (content && !media) faults.push('Content-Type');
    if (media?.schema) {
      if (!ajv.validate({ allOf: [media.schema], components: document.components }, reply.json))
        faults.push(ajv.errorsText());
      const names = namesIn(media.schema);
      if (names.length > 0) faults.push(...Object.keys(reply.json).filter((name) => !names.includes(name)));
    }
    t.strictSame(faults, [], `${title} is as documented`);
    return reply;
  }
  const post = async (target, body) => (await call('POST', target, { body })).json;
  const postJson = async (target, json) => (await call('POST', target, { json })).json;
  const query = (fields) => new URLSearchParams(fields);

  const [{ id }] = (await post('/api/files', formOf(['file', 'a', 'a.txt'], ['path', 'dir/']))).files;
  await post('/api/files?path=dir/b.txt', 'b');
  for (const method of ['PUT', 'PATCH']) await call(method, `/api/metadata/${id}`, { json: { a: 'b' } });
  await call('GET', `/api/files/${id}`);
  await call('GET', '/api/folders?limit=1');
  await post(`/api/slaves/${id}?suffix=_s`, 's');
  await post(`/api/appenders/${(await post('/api/appenders', 'x')).files[0].id}`, 'y');
  await call('POST', `/api/files?md5=${md5('other')}`, { body: 'x' }, 422);
  await call('GET', '/api/folders', { headers: { authorization: '' } }, 401);

  const byHash = { fileMd5: md5('hash'), fileName: 'a.txt', totalChunks: 1 };
  await call('GET', `/upload/check?${query(byHash)}`);
  await post(
    '/upload/chunk',
    formOf(...Object.entries(byHash), ['chunkIndex', 0], ['filePart', 'hash', 'blob']),
  );
  await postJson('/upload/merge', byHash);
  await postJson('/upload/check', byHash);
  await postJson('/upload/cancel', byHash);

  for (const path of ['/upload/resumable', '/upload/resumable/list']) {
    const file = { identifier: md5(path), filename: 'a.txt', totalSize: 2, chunkSize: 1, totalChunks: 2 };
    for (const chunkNumber of [1, 2]) {
      await call('GET', `${path}?${query({ ...file, chunkNumber })}`);
      await post(`${path}?${query({ ...file, chunkNumber })}`, 'r');
      await call('GET', `${path}?${query({ ...file, chunkNumber })}`);
    }
    await postJson('/upload/resumable/merge', file);
    await postJson('/upload/resumable/cancel', file);
  }

  for (const library of ['webuploader', 'plupload', 'dropzone']) {
    const file = { name: 'a.txt', md5: md5(library) };
    await postJson(`/upload/${library}/check`, file);
    await post(`/upload/${library}`, formOf(...Object.entries(file), ['file', library, 'blob']));
    await postJson(`/upload/${library}/merge`, file);
    await postJson(`/upload/${library}/cancel`, file);
  }

  const transferId = String(
    (await call('POST', '/upload/filepond', { headers: { 'upload-length': 2 } })).body,
  );
  await call('PATCH', `/upload/filepond?patch=${transferId}`, { body: 'f', headers: { 'upload-offset': 0 } });
  await call('GET', `/upload/filepond?patch=${transferId}`);
  const asAdmin = { headers: { authorization: `Bearer ${tokenFor('root', 'admin')}` } };
  const { uploads } = (await call('GET', '/api/uploads', asAdmin)).json;
  await call('DELETE', `/api/uploads/${uploads[0].key}`, asAdmin);
  await call('DELETE', '/api/uploads?owner=bob', asAdmin);
  await call('DELETE', '/upload/filepond', { body: transferId });

  const tus = (method, target, headers, body) =>
    call(method, target, { body, headers: { 'tus-resumable': '1.0.0', ...headers } });
  const create = async () => (await tus('POST', '/api/tus', { 'upload-length': 3 })).headers.location;
  const upload = await create();
  await call('OPTIONS', '/api/tus');
  await tus('HEAD', upload);
  await tus(
    'PATCH',
    upload,
    { 'upload-offset': 0, 'content-type': 'application/offset+octet-stream' },
    'tus',
  );
  await call('GET', upload);
  await tus('DELETE', await create());
  await tus('POST', await create(), { 'x-http-method-override': 'DELETE' });

  const presign = (body, more) =>
    postJson('/api/presign', { name: 'a.txt', size: body.length, md5: md5(body), ...more });
  await call('PUT', (await presign('whole')).uploadUrl, { body: 'whole' });
  await presign('whole');
  const { partUrls, progressUrl, completeUrl, cancelUrl } = await presign('pp', { partSize: 1 });
  for (const url of partUrls) await call('PUT', url, { body: 'p' });
  await call('GET', progressUrl);
  await post(completeUrl);
  await post(cancelUrl);

  await postJson('/api/zip', { files: [{ id }] });
  await call('GET', (await postJson('/api/zip/links', { folder: 'dir' })).url);
  for (const path of ['/upload', '/upload/', '/upload/assets/style.css', '/api/openapi.json'])
    await call('GET', path);
  await call('DELETE', `/api/files/${id}`);
  t.strictSame(
    [...untried].map(({ operationId }) => operationId),
    [],
    'no operation was left out',
  );
});
