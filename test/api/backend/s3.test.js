import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import t from 'tap';
import { byPrefix } from '../../../dist/api/backend/by-prefix.js';
import { LocalBackend } from '../../../dist/api/backend/local.js';
import { S3Backend } from '../../../dist/api/backend/s3.js';
import { loadConfig } from '../../../dist/config/load.js';
import { metadataHeaders, metadataIn } from '../../../dist/s3/metadata.js';
import { partBytesFor } from '../../../dist/s3/payload.js';
import { holds } from '../../support/property.js';
import { errorAnswer, hangUp, startS3 } from '../../support/s3.js';
import { Site } from '../../support/site.js';

const MIB = 2 ** 20;
const [SMALL, LARGE] = [randomBytes(3000), randomBytes(10 * MIB + 1)];
const NEW = { extension: 'bin', metadata: new Map() };
const COMPLETE = /^POST.*uploadId/;

const s3 = await startS3(t);
const backendWith = (settings) =>
  new S3Backend(s3.rules({ 'edge.s3.prefix': 'up', 'edge.s3.part_size': '5MB', ...settings }));
const backend = backendWith();
t.teardown(() => backend.close());
t.beforeEach(() => s3.reset());

const stored = (id) => s3.get(`up/${id.slice('s3:'.length)}`);
const mapOf = (object) => new Map(Object.entries(object));
const entriesOf = async (id) => Object.fromEntries(await backend.metadata(id));

function contentOf(data, { size = data.length, atEnd } = {}) {
  async function* bytes() {
    for (let at = 0; at < data.length; at += 100_003) yield data.subarray(at, at + 100_003);
    await atEnd?.();
  }
  return { size, bytes: bytes() };
}

t.test('a small file is one PUT, under a new key that keeps a safe extension', async (t) => {
  const id = await backend.put(contentOf(SMALL), { ...NEW, extension: 'JPG' });
  t.match(id, /^s3:\d{4}\/\d\d\/\d\d\/[\da-f]{32}\.JPG$/);
  t.strictSame(s3.asked(), ['PUT']);
  const { body, headers } = await stored(id);
  t.strictSame([body.equals(SMALL), headers['content-type']], [true, 'image/jpeg']);
  const createdAt = Date.parse(headers['last-modified']) / 1000;
  t.strictSame(await backend.info(id), { size: 3000, createdAt, source: 'media', storageClass: 'STANDARD' });

  for (const [extension, end] of [
    ['tar.gz', '.tar.gz'],
    ['', ''],
    ['a/../b', ''],
    ['a?b', ''],
    ['图', ''],
    ['constructor', '.constructor'],
  ]) {
    const empty = await backend.put(contentOf(Buffer.alloc(0)), { ...NEW, extension });
    t.strictSame([empty.slice(46), (await stored(empty)).body.length], [end, 0], extension);
  }
});

t.test('a large file goes in parts, and slices of it can be read', async (t) => {
  for (const [size, parts] of [
    [5 * MIB, [5 * MIB]],
    [10 * MIB, [5 * MIB, 5 * MIB]],
    [10 * MIB + 1, [5 * MIB, 5 * MIB, 1]],
  ]) {
    s3.reset();
    const data = LARGE.subarray(0, size);
    const id = await backend.put(contentOf(data), { ...NEW, metadata: mapOf({ Name: '大' }) });
    t.strictSame(
      s3.requests.filter(({ method }) => method === 'PUT').map(({ size }) => size),
      parts,
    );
    t.ok(data.equals((await stored(id)).body));
    t.strictSame(await entriesOf(id), { Name: '大' });
    t.ok(data.subarray(-9).equals(await buffer(await backend.read(id, { offset: size - 9, length: 9 }))));
    await t.rejects(backend.read(id, { offset: size, length: 1 }), { reason: 'range' });
  }
});

t.test("parts respect AWS's limits at any size", async (t) => {
  const most = 10_000 * 5 * 1024 * MIB;
  const sizes = fc.oneof(
    fc.integer({ min: 0, max: most }),
    fc.constantFrom(most, 50_000 * MIB, 50_000 * MIB + 1),
  );
  const fits = (size, part = partBytesFor(size, 5 * MIB)) =>
    part >= 5 * MIB && part <= 5 * 1024 * MIB && Math.ceil(size / part) <= 10_000;
  await holds(t, fc.property(sizes, fits));
  await t.rejects(backend.put(contentOf(SMALL, { size: most + 1 }), NEW), { reason: 'too_large' });
  t.strictSame(s3.requests, []);
});

t.test('passing trouble at any step is retried', async (t) => {
  s3.fail(/^POST.*uploads/, errorAnswer(503, 'SlowDown'));
  s3.fail(/partNumber=2/, hangUp, errorAnswer(400, 'RequestTimeout'));
  s3.fail(COMPLETE, errorAnswer(200, 'InternalError'), (response) => response.end('  \n'));
  t.ok(LARGE.equals((await stored(await backend.put(contentOf(LARGE), NEW))).body));
  t.equal(s3.requests.length, 10);
});

t.test('a failed upload leaves no object and no parts', async (t) => {
  const once = backendWith({ 'edge.s3.retries': 0 });
  const before = await s3.keys();
  const falseHash = new Error('the hash is false');
  const atEnd = () => Promise.reject(falseHash);
  const loseAnswer = (response, answer) => answer().then(() => hangUp(response));
  const TWO_PARTS = LARGE.subarray(0, 5 * MIB + 1);
  for (const [title, content, fault, error] of [
    ['small, failing after its end', contentOf(SMALL, { atEnd }), [], falseHash],
    ['large, failing after its end', contentOf(LARGE.subarray(1), { atEnd }), [], falseHash],
    ['too short', contentOf(TWO_PARTS, { size: 6 * MIB }), [], { reason: 'incomplete' }],
    ['too long', contentOf(SMALL, { size: 2999 }), [], { reason: 'incomplete' }],
    [
      'a part refused',
      contentOf(LARGE),
      [/partNumber=1/, errorAnswer(403, 'AccessDenied')],
      { reason: 's3_failed' },
    ],
    [
      'a full bucket',
      contentOf(SMALL),
      [/^PUT/, errorAnswer(507, 'XMinioStorageFull')],
      { reason: 'no_space' },
    ],
    [
      'an error in a 200',
      contentOf(TWO_PARTS),
      [COMPLETE, errorAnswer(200, 'InvalidPart')],
      { message: /InvalidPart/ },
    ],
    ['the answer to PUT lost', contentOf(SMALL), [/^PUT/, loseAnswer], { reason: 's3_failed' }],
    ['the last answer lost', contentOf(TWO_PARTS), [COMPLETE, loseAnswer], { reason: 's3_failed' }],
  ]) {
    s3.fail(...fault);
    await t.rejects(once.put(content, NEW), error, title);
    t.strictSame([await s3.keys(), s3.unfinished.size], [before, 0]);
  }
});

t.test('large uploads take turns, small ones do not, and a reload breaks neither', async (t) => {
  const narrow = backendWith({ 'edge.s3.max_uploads': 1, 'edge.s3.timeout': '500ms' });
  const data = LARGE.subarray(0, MIB + 1);
  let finish;
  const held = new Promise((resolve) => (finish = resolve));
  const slow = narrow.put(contentOf(data, { atEnd: () => held }), NEW);
  await t.rejects(narrow.put(contentOf(data), NEW), { reason: 'overloaded', message: /edge.s3.max_uploads/ });
  t.match(await narrow.put(contentOf(SMALL), NEW), /^s3:/);
  narrow.close();
  finish();
  t.ok(data.equals((await stored(await slow)).body));
});

t.test('an upload goes on while the read that feeds it holds the last turn, as in a merge', async (t) => {
  const narrow = backendWith({ 'edge.s3.max_requests': 1, 'edge.s3.timeout': '2s' });
  t.teardown(() => narrow.close());
  const { key } = await s3.put('up/staged', Buffer.concat([LARGE, LARGE.subarray(0, 2 * MIB)]));
  const size = LARGE.length + 2 * MIB;
  const bytes = await narrow.read(key.replace('up/', 's3:'), { offset: 0, length: size });
  t.ok((await s3.get(key)).body.equals((await stored(await narrow.put({ size, bytes }, NEW))).body));
});

t.test('metadata keeps its script and case, and can be merged or replaced', async (t) => {
  const given = {
    width: '10',
    Width: '20',
    作者: '张 三',
    pad: ' a  b\r\n',
    empty: '',
    'fdfs-edge-1': 'x',
    word: '=?UTF-8?B?eA==?=',
  };
  const id = await backend.put(contentOf(SMALL), { ...NEW, metadata: mapOf(given) });
  t.strictSame(await entriesOf(id), given);
  t.equal((await stored(id)).headers['x-amz-meta-width'], '10', 'other tools can read what is plain');

  await backend.setMetadata(id, mapOf({ width: '十', more: 'm' }), 'merge');
  t.strictSame(await entriesOf(id), { ...given, width: '十', more: 'm' });
  await backend.setMetadata(id, mapOf({ Only: '1' }), 'replace');
  t.strictSame(await entriesOf(id), { Only: '1' });
  t.ok(SMALL.equals((await stored(id)).body));
});

t.test('any metadata survives as safe headers', async (t) => {
  const text = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 8 }),
    fc.string({ maxLength: 8 }),
    fc.constant('\ud800'),
  );
  const survives = (pairs) => {
    const metadata = new Map(pairs);
    const headers = metadataHeaders(metadata);
    const back = metadataIn(headers);
    const isSafe = Object.entries(headers).every((pair) =>
      /^[a-z\d-]+:[!-~]([ -~]*[!-~])?$/.test(pair.join(':')),
    );
    return (
      isSafe &&
      back.size === metadata.size &&
      [...metadata].every(([name, value]) => back.get(name) === value)
    );
  };
  await holds(t, fc.property(fc.array(fc.tuple(text, text), { maxLength: 8 }), survives));
});

t.test('metadata past 2 KB is refused before any byte is read', async (t) => {
  const put = (length, content) =>
    backend.put(content, { ...NEW, metadata: mapOf({ a: 'x'.repeat(length) }) });
  await t.rejects(put(2037, { size: 1, bytes: undefined }), {
    reason: 'bad_request',
    message: /2049 bytes.*2048/,
  });
  const id = await put(2036, contentOf(SMALL));
  await t.rejects(backend.setMetadata(id, mapOf({ b: '1' }), 'merge'), { reason: 'bad_request' });
});

t.test("another tool's object keeps its headers when its metadata changes", async (t) => {
  const theirs = {
    'content-type': 'text/css',
    'content-encoding': 'gzip',
    'content-language': 'zh',
    'content-disposition': Buffer.from('inline; filename="样"').toString('latin1'),
    'cache-control': 'max-age=5',
    'x-amz-storage-class': 'STANDARD_IA',
    'x-amz-meta-made_by': 'a  tool',
    'x-amz-meta-city': '=?UTF-8?Q?Z=C3=BCrich_HB?= =?UTF-8?B?56uZ?=',
  };
  await s3.put('up/样 式.css', SMALL, { ...theirs, 'x-amz-meta-raw': Buffer.from('é').toString('latin1') });
  const id = 's3:样 式.css';
  const { headers: before } = await stored(id);
  await backend.setMetadata(id, mapOf({ New: '1' }), 'merge');
  const { headers: after } = await stored(id);
  for (const name of Object.keys(theirs)) t.equal(after[name], before[name] ?? 'to be stored', name);
  t.strictSame(await entriesOf(id), { made_by: 'a  tool', city: 'Zürich HB站', raw: 'é', New: '1' });
});

t.test('a change of metadata that would do harm is refused', async (t) => {
  const id = await backend.put(contentOf(SMALL), NEW);
  for (const [headers, reason] of [
    [{ 'content-length': 5 * 1024 * MIB + 1 }, 'unsupported'],
    [{ 'x-amz-missing-meta': 1 }, 'unsupported'],
    [{ etag: '"replaced"' }, 'conflict'],
  ]) {
    s3.fail(/^HEAD/, async (response, answer) =>
      response.writeHead(200, { ...(await answer()).headers, ...headers }).end(),
    );
    await t.rejects(backend.setMetadata(id, mapOf({ a: '1' }), 'merge'), { reason }, JSON.stringify(headers));
  }
  t.strictSame(await entriesOf(id), {});
});

t.test('deleted objects, bad ids, appenders and slaves are refused', async (t) => {
  const gone = await backend.put(contentOf(SMALL), NEW);
  await backend.delete(gone);
  t.equal((await stored(gone)).status, 404);
  for (const [id, reason] of [
    [gone, 'not_found'],
    ['s3:../a', 'bad_id'],
    ['s3:', 'bad_id'],
    ['group1/a', 'bad_id'],
  ]) {
    for (const [method, ...args] of [
      ['delete'],
      ['info'],
      ['metadata'],
      ['read', { offset: 0, length: 1 }],
      ['setMetadata', new Map(), 'merge'],
    ])
      await t.rejects(backend[method](id, ...args), { reason }, `${method} ${id}`);
  }
  for (const method of ['putAppender', 'append', 'putSlave'])
    await t.rejects(backend[method](), { reason: 'unsupported', message: /^S3 has no/ });
});

t.test('byPrefix sends uploads one way, and all else by the id', async (t) => {
  const fastdfs = new LocalBackend(loadConfig({ file: new Site(t).configure() }).config);
  const [hybrid, mixed] = ['s3', 'fastdfs'].map((uploads) => byPrefix({ fastdfs, s3: backend }, uploads));
  t.teardown(() => hybrid.close());
  const ids = [await hybrid.put(contentOf(SMALL), NEW), await mixed.put(contentOf(SMALL), NEW)];
  t.match(ids, [/^s3:/, /^group1\//]);
  t.match(await hybrid.putSlave(ids[1], '_s', contentOf(SMALL), NEW), /^group1\/.*_s\.bin$/);
  await t.rejects(byPrefix({ fastdfs }, 'fastdfs').info(ids[0]), {
    reason: 'no_backend',
    message: /no S3 backend/,
  });
  await t.rejects(byPrefix({ s3: backend }, 's3').info(ids[1]), {
    reason: 'no_backend',
    message: /no FastDFS backend/,
  });
  for (const [id, other] of [
    [ids[0], mixed],
    [ids[1], hybrid],
  ]) {
    await other.setMetadata(id, mapOf({ a: id }), 'merge');
    t.equal((await other.metadata(id)).get('a'), id);
    t.ok(SMALL.equals(await buffer(await other.read(id, { offset: 0, length: 3000 }))));
    await other.delete(id);
    await t.rejects(other.info(id), { reason: 'not_found' });
  }
});
