import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import jwt from 'jsonwebtoken';
import t from 'tap';
import { Router } from '../../dist/api/router.js';
import { API_SECRET, apiClient, md5, startApi, tokenFor } from '../support/api.js';
import { eventually } from '../support/client.js';
import { now, Site } from '../support/site.js';

const APP = 'https://app.example';
const site = new Site(t);
const accessLog = `${site.dir}/access.log`;
const api = await startApi(
  t,
  {
    group_name: 'upload',
    'http.check_alive_uri': '/api/health',
    'edge.cors.origins': APP,
    'edge.response_header': 'X-Site: yes',
    'edge.access_log': accessLog,
    'edge.api.max_uploads': 2,
    'edge.api.max_uploads_per_owner': 1,
  },
  site,
);

t.test('a token must be whole, signed, in date and not a link', async (t) => {
  const claims = { sub: 'alice', scope: 'read', exp: now() + 60 };
  const having = (changes) => tokenFor('alice', 'read', changes);
  for (const [token, message] of [
    [null, /needs a token/],
    ['nonsense', /not a well-formed JWT/],
    [tokenFor('alice', 'read', {}, 'another secret'), /signed with HS256/],
    [jwt.sign(claims, null, { algorithm: 'none' }), /signed with HS256/],
    [jwt.sign(claims, API_SECRET, { algorithm: 'HS512' }), /signed with HS256/],
    [having({ exp: now() - 1 }), /expired/],
    [having({ exp: undefined }), /no exp/],
    [having({ nbf: now() + 60 }), /not valid yet/],
    [having({ file: 'a' }), /a link's/],
    [having({ prefix: '' }), /a link's/],
    [having({ scope: ['read'] }), /one string/],
    ...[undefined, '', {}, 'a\x01b', '\ud800', 'a'.repeat(257)].map((sub) => [
      having({ sub }),
      /needs a sub/,
    ]),
  ]) {
    const { status, headers, json } = await api.withToken(token).get('/api/folders');
    t.match(
      [status, headers['www-authenticate'], json.error],
      [401, /^Bearer /, { code: 'api_token', message }],
    );
  }
  const { id } = await api.as(42).upload('x');
  t.equal((await api.as('42').get(`/api/files/${id}`)).status, 200, 'a numeric sub is its digits');
  await site.logged(/the token has expired/);
  await eventually(() => fs.readFileSync(accessLog, 'utf8').includes('"status":401'));
  t.notMatch(fs.readFileSync(site.logFile, 'utf8') + fs.readFileSync(accessLog, 'utf8'), /eyJ/);
});

t.test('each route needs its scope', async (t) => {
  const { id } = await api.upload('x');
  for (const [method, target, scope] of [
    ['GET', '/api/folders', 'read'],
    ['GET', `/api/files/${id}`, 'read'],
    ['POST', '/api/files', 'upload'],
    ['POST', '/api/appenders', 'upload'],
    ['POST', `/api/slaves/${id}?suffix=_a`, 'upload'],
    ['PUT', `/api/metadata/${id}`, 'upload'],
    ['PATCH', `/api/metadata/${id}`, 'upload'],
    ['DELETE', `/api/files/${id}`, 'delete'],
  ]) {
    const others = 'upload read delete'.replace(scope, `${scope}er`);
    const { status, json } = await api.as('alice', others).call(method, target, { json: {} });
    t.match([status, json.error], [403, { code: 'scope', message: scope }], `${method} ${target}`);
    t.ok((await api.as('alice', scope).call(method, target, { json: {} })).status < 300);
  }
  t.equal((await api.as('alice', '', { scope: undefined }).get('/api/folders')).status, 403);
});

t.test('requests go to the route, or to the read path', async (t) => {
  const { url } = await api.upload('in a group named upload');
  t.equal(String((await api.anonymous.get(url)).body), 'in a group named upload');
  t.equal((await api.anonymous.get('/api/health')).status, 200);
  t.match(await api.get('/api/nothing'), { status: 404, json: { error: { message: /no such route/ } } });
  t.match(await api.get('/apiary'), { status: 404, headers: { 'content-type': 'text/plain' } });
  t.match(await api.post('/api/files/a'), { status: 405, headers: { allow: 'GET, HEAD, DELETE' } });
  t.match(await api.call('HEAD', '/api/folders'), { status: 200, body: { length: 0 } });
  t.equal((await api.get('//api/folders')).status, 200, 'a base URL may end in a slash');
  t.equal((await api.get('/api/files/%ff')).status, 400);
});

t.test('an id is taken whole, and a fixed path outranks a parameter', async (t) => {
  const router = new Router(['/a/{id}', '/a/b.c', '/p/{key}/x'].map((path) => ({ method: 'GET', path })));
  t.strictSame(router.find('GET', '/a/s3:x//%3F+%2F%25/').params, { id: 's3:x//?+/%/' });
  t.equal(router.find('GET', '/a/b.c').route.path, '/a/b.c');
  t.equal(router.find('GET', '/a/bxc').route.path, '/a/{id}');
  t.throws(() => router.find('GET', '/p/1/2/x'), { status: 404 });
});

t.test("CORS and the site's headers are on every reply", async (t) => {
  const preflight = (origin) =>
    api.anonymous.call('OPTIONS', '/api/files', {
      headers: {
        origin,
        'access-control-request-method': 'PATCH',
        'access-control-request-headers': 'x-mine',
      },
    });
  t.match(await preflight(APP), {
    status: 204,
    headers: {
      'access-control-allow-origin': APP,
      'access-control-allow-methods': /PATCH/,
      'access-control-allow-headers': /Authorization.*Upload-Offset.*x-mine/,
    },
  });
  t.equal((await preflight('https://other.example')).headers['access-control-allow-origin'], undefined);
  t.equal(
    (await api.call('OPTIONS', '/api/files', { headers: { origin: APP } })).status,
    405,
    'no preflight',
  );
  for (const client of [api, api.anonymous]) {
    t.match((await client.get('/api/folders', { origin: APP })).headers, {
      'access-control-allow-origin': APP,
      'access-control-expose-headers': /Location.*Upload-Offset/,
      vary: 'Origin',
      'x-site': 'yes',
    });
  }
});

t.test('a failure of ours keeps its cause for the log', async (t) => {
  const broken = await startApi(t);
  fs.rmSync(`${broken.site.dir}/api/incoming`, { recursive: true });
  const body = new PassThrough().end(Buffer.alloc(2 ** 20));
  const { json } = await broken.post('/api/files', body);
  t.strictSame(json, { error: { code: 'internal', message: 'Internal Server Error' } });
  await broken.site.logged(/ENOENT.*incoming/);
});

t.test("uploads past a limit wait their turn, and one owner's hold up no other's", async (t) => {
  /** Takes a turn, and gives the function that ends it. */
  async function stall(line, token) {
    const client = api.edge.connect();
    t.teardown(() => client.socket.destroy());
    client.socket.write(
      `${line} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${token}\r\nContent-Length: 1\r\nExpect: 100-continue\r\n\r\n`,
    );
    await eventually(() => client.received.includes('100 Continue'));
    return () => client.socket.write('y');
  }
  const waits = (upload) => Promise.race([upload.then(() => false), sleep(200, true)]);

  const grant = await api.call('POST', '/api/presign', { json: { name: 'y', size: 1, md5: md5('y') } });
  const endAlices = await stall(`PUT ${grant.json.uploadUrl}`, 'none');
  const alices = api.upload('alice');
  t.ok(await waits(alices), "a presigned URL takes its owner's turn");
  t.equal((await api.as('bob').upload('bob')).size, 3);

  await stall('POST /api/files', tokenFor('bob'));
  const carols = api.as('carol').upload('carol');
  t.ok(await waits(carols), 'every turn is taken');
  t.equal((await api.get('/api/folders')).status, 200, 'a call with no body needs none');
  t.equal((await api.call('PUT', '/upload/presigned/file', { body: 'y' })).status, 403, 'nor does a refusal');
  endAlices();
  t.match(await Promise.all([alices, carols]), [{ size: 5 }, { size: 5 }]);
});

t.test('URLs start with the public URL, or else by Host and a trusted proxy', async (t) => {
  const headers = { host: 'files.example:81', 'x-forwarded-proto': 'https' };
  for (const [settings, start] of [
    [{ 'edge.trusted_proxies': '192.0.2.1' }, 'http://files.example:81'],
    [{ 'edge.trusted_proxies': '127.0.0.1' }, 'https://files.example:81'],
    [{ 'edge.api.public_url': 'https://cdn.example/fs/' }, 'https://cdn.example/fs'],
  ]) {
    const node = await startApi(t, settings);
    const [{ id, url }] = (await node.post('/api/files', 'x', headers)).json.files;
    t.equal(url, `${start}/${id}`);
    t.equal((await node.get(`/api/files/${id}`, headers)).json.url, url);
  }
});

t.test('sign mints a token', async (t) => {
  const main = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
  const sign = (...args) => promisify(execFile)(process.execPath, [main, 'sign', '-c', site.conf, ...args]);
  const [{ stdout }] = await Promise.all([
    sign('--api', '--sub', '张三', '--scope', 'upload,read', '--ttl', '5m'),
    t.rejects(sign('--api'), { stderr: /needs --sub/ }),
    t.rejects(sign('--sub', 'a', '--scope', 'write'), { stderr: /upload, read, delete, admin/ }),
  ]);
  const { exp, iat } = jwt.decode(stdout.trim());
  t.equal(exp - iat, 300);
  const client = api.withToken(stdout.trim());
  t.equal((await client.get(`/api/files/${(await client.upload('x')).id}`)).json.owner, '张三');
});

t.test('with uploads off, the log names the setting that turns them on', async (t) => {
  const site = new Site(t);
  const { url } = await site.serve();
  t.equal((await apiClient(url).post('/api/files', '')).status, 405);
  await site.logged(/edge\.api\.jwt_secret is not set/);
});
