import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import t from 'tap';
import { formOf, md5, sha256, startApi } from '../support/api.js';
import { CLOSE, eventually, headFor, statusesIn } from '../support/client.js';
import { startFakeCluster } from '../support/fake-fastdfs.js';
import { mint, Site, TOKENS_ON } from '../support/site.js';

const MB = 2 ** 20;
const GBK_REPORT = '\xb1\xa8\xb8\xe6';
const api = await startApi(t, {
  'edge.api.max_file_size': '3MB',
  'edge.api.spool_size': '5MB',
  'edge.api.denied_extensions': 'php, .EXE',
});
const [bob, admin] = [api.as('bob'), api.as('root', 'admin')];

const filesUnder = (directory) =>
  fs
    .readdirSync(directory, { recursive: true })
    .filter((name) => fs.statSync(path.join(directory, name)).isFile());
const stored = () =>
  ['store0', 'store1'].flatMap((store) => filesUnder(path.join(api.site.dir, store))).sort();
const staged = () => filesUnder(path.join(api.site.dir, 'api', 'incoming'));
const chunked = (...chunks) => Readable.from(chunks);
const bytesAt = async (url) => (await api.anonymous.get(url)).body;
const outcome = ({ status, json }) => `${status} ${json?.error?.code}: ${json?.error?.message}`;
const postHead = (target, ...headers) =>
  headFor(target, `Authorization: Bearer ${api.token}`, ...headers).replace('GET', 'POST');

t.test('a file reads back at its url, however it was sent', async (t) => {
  for (const size of [0, 10, 3 * MB]) {
    const data = randomBytes(size);
    for (const [way, target, body] of [
      ['raw', '?name=报告.PDF', data],
      ['chunked', '?name=报告.PDF', chunked(data)],
      ['form', '', formOf(['file', data, '报告.PDF'])],
    ]) {
      const { status, json } = await api.post(encodeURI(`/api/files${target}`), body);
      const { id } = json.files[0];
      const url = `${api.url}/${id}`;
      const downloadUrl = encodeURI(`${url}?filename=报告.PDF`);
      t.strictSame(
        [status, json],
        [
          201,
          { files: [{ id, url, downloadUrl, name: '报告.PDF', size, md5: md5(data), sha256: sha256(data) }] },
        ],
        `${way}, ${size} bytes`,
      );
      t.match(id, /\.PDF$/);
      t.equal(md5(await bytesAt(json.files[0].url)), md5(data));
    }
  }
  t.strictSame(staged(), []);
});

t.test('names are read as clients send them', async (t) => {
  for (const [disposition, name] of [
    ['attachment; filename="a b.txt"', 'a b.txt'],
    ['filename=a.txt', 'a.txt'],
    [`attachment; filename="_.txt"; filename*=UTF-8''%E6%8A%A5.txt`, '报.txt'],
    ['attachment; filename="C:\\Users\\me\\a.txt"', 'a.txt'],
    ['attachment', ''],
  ]) {
    const { json } = await api.post('/api/files', Buffer.from('x'), { 'content-disposition': disposition });
    t.equal(json.files[0].name, name, disposition);
  }
  t.equal((await api.post('/api/files?name=%B1%A8%B8%E6.txt', 'x')).json.files[0].name, '报告.txt');
  const gbk = postHead('api/files', `Content-Disposition: attachment; filename="${GBK_REPORT}.txt"`, CLOSE);
  t.match(Buffer.from(await api.edge.raw(gbk), 'latin1').toString(), '"name":"报告.txt"');
  const long = await api.upload('x', `${'长'.repeat(250)}.txt`);
  t.equal(long.name.length, 254, 'one too long for metadata is still taken');
});

t.test('a form has many files, and its fields may come anywhere', async (t) => {
  const contents = [randomBytes(100), randomBytes(MB), Buffer.alloc(0), randomBytes(200_000)];
  const form = formOf(
    ['path', 'many/'],
    ...contents.map((data, index) => ['file', data, `${index}.bin`]),
    ...contents.map((data) => ['md5', md5(data).toUpperCase()]),
    ['metadata', '{"作者":"张三"}'],
  );
  const { files } = (await api.post('/api/files', form)).json;
  t.strictSame(
    files.map((file) => file.path),
    ['many/0.bin', 'many/1.bin', 'many/2.bin', 'many/3.bin'],
  );
  for (const [index, { id, url }] of files.entries()) {
    t.equal(md5(await bytesAt(url)), md5(contents[index]));
    t.strictSame((await api.get(`/api/files/${id}`)).json.metadata, { 作者: '张三' });
  }
});

t.test('a refused upload names its cause and leaves nothing', async (t) => {
  await api.upload('old', 'a.txt', { path: 'kept/a.txt' });
  const listed = (await api.get('/api/folders?path=kept')).json;
  const before = stored();
  const good = ['file', 'good', 'a.txt'];
  const big = Buffer.alloc(3 * MB + 1);
  const half = ['file', Buffer.alloc(2 * MB), 'a.bin'];
  const metadata = (value) => `metadata=${encodeURIComponent(JSON.stringify(value))}`;
  const cutShort = '--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nabc';
  for (const [query, body, expected, headers] of [
    ['', big, /^413 too_large: .*3145728 bytes \(edge.api.max_file_size\)/],
    ['', chunked(big), /^413 too_large/],
    ['', formOf(good, ['file', big, 'b.txt']), /^413 too_large/],
    ['', formOf(half, half, half), /^507 no_space: .*edge.api.spool_size/],
    ['', formOf(...Array(1001).fill(good)), /^413 too_large: .*1000 files/],
    ['', formOf(good, ['file', 'x', 'b.php']), /^415 extension: .php .*edge.api.denied_extensions/],
    ...['x.PHP', 'x.php.', 'x.php . ', 'x.php::$DATA', '.php', 'dir/x.exe'].map((name) => [
      `name=${encodeURIComponent(name)}`,
      'x',
      /^415 extension/,
    ]),
    ['name=a.txt&path=dir/a.php', 'x', /^415 extension/],
    ['name=x.php%00.jpg', 'x', /^400 .*control character/],
    [`md5=${md5('y')}`, 'x', /^422 hash_mismatch/],
    [`md5=${md5('y')}`, '', /^422 hash_mismatch/],
    ['', 'x', /^422 hash_mismatch/, { 'content-md5': Buffer.from(md5('y'), 'hex').toString('base64') }],
    ['path=kept/', formOf(good, good, ['md5', md5('good')], ['md5', md5('y')]), /^422 hash_mismatch/],
    ['', 'x', /^415 media_type/, { 'content-encoding': 'gzip' }],
    ['', chunked('x'), /^415 media_type/, { 'transfer-encoding': 'gzip, chunked' }],
    ['', formOf(good), /^400 .*Content-Range/, { 'content-range': 'bytes 4-7/100' }],
    ['md5=xyz', 'x', /^400 .*32 hex digits/],
    ['', formOf(good, good, ['md5', md5('good')]), /^400 .*2 files but 1 of the field md5/],
    ['', formOf(['upfile', 'x', 'a.txt']), /^400 .*part named "file"/],
    ['', formOf(['file', 'not a file']), /^400 .*no part named "file"/],
    ['', cutShort, /^400 .*last boundary/, { 'content-type': 'multipart/form-data; boundary=b' }],
    ['', cutShort, /^400 .*no usable boundary/, { 'content-type': 'multipart/form-data' }],
    ...['../a', 'a/../b', '/a', 'C:/a', 'a\\b', 'a//b', 'a/./b', 'a\nb', 'a'.repeat(1025)].map((text) => [
      `path=${encodeURIComponent(text)}`,
      'x',
      /^400 bad_request: the path/,
    ]),
    ['metadata=[]', 'x', /^400 .*JSON object/],
    [metadata({ 'Edge.Owner': 'bob' }), 'x', /^400 .*reserved/],
    [metadata({ a: 'x\x01edge.owner\x02bob' }), 'x', /^400 .*U\+0001/],
    [metadata({ a: '长'.repeat(86) }), 'x', /^400 .*256/],
    [metadata({ a: 1 }), 'x', /^400 .*string/],
  ]) {
    t.match(outcome(await api.post(`/api/files?${query}`, body, headers)), expected, query.slice(0, 50));
  }
  t.strictSame([stored(), staged()], [before, []]);
  t.strictSame((await api.get('/api/folders?path=kept')).json, listed);
});

t.test('what can be refused from the head is, with no 100 Continue', async (t) => {
  const form = 'Content-Type: multipart/form-data; boundary=b';
  for (const [query, status, ...headers] of [
    ['', 413, `Content-Length: ${4 * MB}`],
    ['', 413, `Content-Length: ${4000 * MB}`, form],
    ['?name=a.php', 415, 'Content-Length: 1'],
  ]) {
    const head = postHead(`api/files${query}`, ...headers, 'Expect: 100-continue');
    t.strictSame(statusesIn(await api.edge.raw(head)), [status]);
  }
});

t.test('broken chunking is named, and a charset given as a coding is let pass', async (t) => {
  const broken = `${postHead('api/files', 'Transfer-Encoding: chunked')}1\r\na\r\nzz\r\n`;
  t.match(await api.edge.raw(broken), /^HTTP\/1.1 400 .*"message":"[^"]*chunk size/s);
  t.equal((await api.post('/api/files', 'x', { 'content-encoding': 'UTF-8' })).status, 201);
});

t.test('an upload that breaks off leaves nothing', async (t) => {
  const before = stored();
  for (const framing of [`Content-Length: ${2 * MB}`, 'Transfer-Encoding: chunked']) {
    const { socket } = api.edge.connect();
    socket.write(`${postHead('api/files', framing, CLOSE)}200000\r\n${'a'.repeat(MB)}`);
    await eventually(() => stored().length + staged().length > before.length);
    socket.destroy();
    await eventually(() => stored().length + staged().length === before.length);
  }
  t.strictSame(stored(), before);
});

t.test('uploads share the spool, and a start clears it', async (t) => {
  const slow = new PassThrough();
  const first = api.post('/api/files', slow);
  slow.write(Buffer.alloc(3 * MB));
  await eventually(() =>
    staged().some((name) => fs.statSync(`${api.site.dir}/api/incoming/${name}`).size > 2.4 * MB),
  );
  const second = formOf(['file', Buffer.alloc(3 * MB), 'a'], ['file', Buffer.alloc(MB), 'b']);
  t.equal((await api.post('/api/files', second)).status, 507);
  slow.end();
  t.equal((await first).status, 201);
  t.equal((await api.post('/api/files', second)).status, 201);

  const site = new Site(t);
  const left = site.write('api/incoming/of-a-crash', 'x');
  await startApi(t, {}, site);
  t.notOk(fs.existsSync(left));
});

t.test('info, metadata and delete', async (t) => {
  const { id, url } = await api.upload('hello', 'a.txt', {
    metadata: '{"a":"1","b":"2"}',
    path: 'gone/a.txt',
  });
  const { created, source, ...info } = (await api.get(`/api/files/${id}`)).json;
  const crc = crc32('hello').toString(16);
  t.strictSame(info, {
    id,
    url,
    downloadUrl: `${url}?filename=a.txt`,
    name: 'a.txt',
    owner: 'alice',
    size: 5,
    crc32: crc,
    metadata: { a: '1', b: '2' },
  });
  t.ok(Math.abs(Date.parse(created) - Date.now()) < 60_000 && source);

  const set = (method, json) => api.call(method, `/api/metadata/${id}`, { json });
  const now = async () => (await api.get(`/api/files/${encodeURIComponent(id)}`)).json;
  t.strictSame((await set('PATCH', { b: '3', c: '' })).json, { id, metadata: { a: '1', b: '3', c: '' } });
  t.strictSame((await now()).metadata, { a: '1', b: '3', c: '' });
  t.equal((await set('PATCH', { 'edge.owner': 'bob' })).status, 400);
  const many = Object.fromEntries(Array.from({ length: 62 }, (_, index) => [index, '']));
  t.match(outcome(await set('PATCH', many)), /^400 .*at most 64/, 'merges cannot pile up');
  await set('PUT', {});
  t.hasStrict(await now(), { owner: 'alice', name: 'a.txt' });
  t.strictSame((await now()).metadata, {});

  t.equal(String(await bytesAt(url)), 'hello');
  t.equal((await api.call('DELETE', `/api/files/${id}`)).status, 204);
  t.equal((await api.call('DELETE', `/api/files/${id}`)).status, 404);
  t.strictSame((await api.get('/api/folders?path=gone')).json, { files: [] });
  await eventually(async () => (await api.anonymous.get(url)).status === 404);
  t.match(outcome(await api.get('/api/files/group1/M00/../../etc')), /^400 bad_id/);
  t.match(outcome(await api.get('/api/files/s3:a')), /^400 no_backend/);
  t.match(outcome(await api.get(`/api/files/${mint().id}`)), /^404 not_found/);
});

t.test("only the owner and admin reach a file, and only admin one that is nobody's", async (t) => {
  const owned = (await api.post('/api/appenders?name=a.txt', 'x')).json.files[0].id;
  for (const [id, stranger] of [
    [owned, bob],
    [api.site.add({ appender: true }).id, api],
  ]) {
    for (const [method, target, status] of [
      ['GET', `/api/files/${id}`, 200],
      ['PUT', `/api/metadata/${id}`, 200],
      ['PATCH', `/api/metadata/${id}`, 200],
      ['POST', `/api/slaves/${id}?suffix=_s`, 201],
      ['POST', `/api/appenders/${id}`, 200],
      ['DELETE', `/api/files/${id}`, 204],
    ]) {
      t.match(
        outcome(await stranger.call(method, target, { json: {} })),
        /^403 not_owner/,
        `${method} ${target}`,
      );
      t.equal((await admin.call(method, target, { json: {} })).status, status);
    }
  }
});

t.test('slaves', async (t) => {
  const master = await api.upload('master', 'a.jpg');
  const slave = (query, client = api) => client.post(`/api/slaves/${master.id}?${query}`, 'slave');
  const [file] = (await slave('suffix=_150x150', admin)).json.files;
  t.equal(file.id, master.id.replace('.jpg', '_150x150.jpg'));
  t.equal(String(await bytesAt(file.url)), 'slave');
  t.equal((await api.get(`/api/files/${file.id}`)).json.owner, 'alice', "it is the master's owner's");
  t.match((await slave('suffix=-c&name=c.txt')).json.files[0].id, /-c\.txt$/);
  t.equal((await slave('suffix=_150x150')).status, 409);
  t.equal((await slave('suffix=_a&name=a.php')).status, 415);
  for (const query of ['', 'suffix=.php&name=a', 'suffix=-m&name=a', 'suffix=/../a', 'suffix=_a&path=a.jpg'])
    t.equal((await slave(query)).status, 400, query);
});

t.test('appenders', async (t) => {
  const [{ id, url }] = (await api.post('/api/appenders?name=a.log', 'one')).json.files;
  const append = (body, query = '') => api.post(`/api/appenders/${id}?${query}`, body);
  t.strictSame((await append(' two', 'offset=3')).json, { id, size: 7 });
  t.match(
    outcome(await append(' two', 'offset=3')),
    /^409 conflict: the file has 7 bytes/,
    'a repeat is caught',
  );
  t.equal((await append(Buffer.alloc(MB), `md5=${md5('y')}`)).status, 422);
  await append(chunked(' three'));
  await append(formOf(['file', ' four', 'blob']));
  t.equal(String(await bytesAt(url)), 'one two three four');

  const racing = await Promise.all([append(Buffer.alloc(2 * MB)), append(chunked(Buffer.alloc(2 * MB)))]);
  t.strictSame(
    racing.map(({ status }) => status).sort(),
    [200, 413],
    'two appends cannot pass the limit together',
  );
  t.match(outcome(await api.post(`/api/appenders/${(await api.upload('x')).id}`, 'y')), /^400 unsupported/);
});

t.test('folders are listed in pages, for their owner', async (t) => {
  const paths = ['假期/a.txt', '假期/b/c.txt', '假期/d & e.txt'];
  for (const path of [...paths, '假期2/f.txt']) await api.upload(path, '', { path });
  const list = (query, client = api) => client.get(`/api/folders?${new URLSearchParams(query)}`);
  const first = (await list({ path: '假期', limit: 2 })).json;
  const last = (await list({ path: '假期/', limit: 2, after: first.next })).json;
  t.strictSame(
    [...first.files, ...last.files].map((file) => file.path),
    paths,
  );
  t.equal(last.next, undefined);
  t.equal(last.files[0].name, 'd & e.txt');
  t.equal(String(await bytesAt(last.files[0].url)), paths[2]);
  t.strictSame((await list({}, bob)).json, { files: [] });
  t.equal((await list({ owner: 'alice' }, bob)).status, 403);
  t.equal((await list({ owner: 'alice', path: '假期' }, admin)).json.files.length, 3);
  for (const query of [{ limit: 0 }, { limit: 1001 }, { limit: 'x' }, { path: '..' }])
    t.equal((await list(query)).status, 400);
});

t.test('only allowed extensions are taken', async (t) => {
  const strict = await startApi(t, { 'edge.api.allowed_extensions': 'jpg, tar.gz' });
  for (const name of ['a.JPG', 'a.tar.gz']) t.equal((await strict.upload('x', name)).name, name);
  for (const name of ['a.gz', 'a.jpg.php', 'jpg', ''])
    t.match(outcome(await strict.post(`/api/files?name=${name}`, 'x')), /^415 .*\.jpg, \.tar\.gz/, name);
});

t.test("the url has this node's form, and is signed where that is needed", async (t) => {
  const jwtOnly = { 'http.anti_steal.check_token': true, 'edge.jwt.secret': 'j'.repeat(32) };
  for (const [settings, form] of [
    [{ ...TOKENS_ON, url_have_group_name: false }, /:\d+\/M0.*\?token=\w+&ts=\d+$/],
    [jwtOnly, /:\d+\/group1\/M0.*\?jwt=/],
  ]) {
    const guarded = await startApi(t, settings);
    const { url } = await guarded.upload('secret');
    t.match(url, form);
    t.equal(String((await guarded.anonymous.get(url)).body), 'secret');
    t.equal((await guarded.get(url.split('?')[0])).status, 403, 'an API token opens no link');
  }
});

t.test("if URLs name no group, uploads go to this node's, whatever the tracker would choose", async (t) => {
  const { address, tracker } = await startFakeCluster(t);
  const settings = { 'edge.api.backend': 'fastdfs', tracker_server: address, url_have_group_name: false };
  await (await startApi(t, settings)).upload('x');
  const STORE_IN_GROUP = 104;
  t.ok(tracker.requests.some(({ command, body }) => command === STORE_IN_GROUP && body.includes('group1')));
  await t.rejects(
    startApi(t, { ...settings, 'edge.api.group': 'group2' }),
    /url_have_group_name = false needs/,
  );
});
