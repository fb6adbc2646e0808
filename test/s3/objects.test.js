import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import dns from 'node:dns/promises';
import { getEventListeners } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import t from 'tap';
import { parseObjectId } from '../../dist/access/object-id.js';
import { Objects } from '../../dist/s3/objects.js';
import { signedHeaders } from '../../dist/s3/sign.js';
import { eventually, freePort } from '../support/client.js';
import { needs } from '../support/programs.js';
import { holds } from '../support/property.js';
import { cutAfter, errorAnswer, hangUp, KEYS, signatureOf, startS3 } from '../support/s3.js';
import { Site } from '../support/site.js';

const s3 = await startS3(t);
const file = await s3.put('docs/a.bin', randomBytes(300_000));
t.beforeEach(() => s3.reset());

function opener(t, settings, server = s3) {
  const objects = new Objects(server.rules(settings));
  t.teardown(() => objects.close());
  return async (
    key,
    { method = 'GET', headers = {}, query = '', gone = new AbortController().signal } = {},
  ) => objects.open(parseObjectId(key), { method, target: `/s3/k${query}`, headers, client: { gone } });
}

async function read(source, offset = 0, length = source.size) {
  const part = source.range(offset, length);
  try {
    return Buffer.isBuffer(part) ? part : await buffer(await part.open());
  } finally {
    source.release();
  }
}

const failureOf = (promise) =>
  promise.then(
    () => ({ reason: 'none' }),
    (error) => error,
  );

// The four examples of "Signature Calculations for the Authorization Header: Transferring Payload in a Single Chunk",
// in the Amazon S3 API Reference.
t.test("signatures are AWS's published ones, by the product and by the tests' own verifier", async (t) => {
  const rules = {
    origin: 'https://examplebucket.s3.amazonaws.com',
    region: 'us-east-1',
    accessKey: 'AKIAIOSFODNN7EXAMPLE',
    secretKey: 'wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY',
  };
  const put = { date: 'Fri, 24 May 2013 00:00:00 GMT', 'x-amz-storage-class': 'REDUCED_REDUNDANCY' };
  for (const [method, url, own, body, signature] of [
    [
      'GET',
      '/test.txt',
      { range: 'bytes=0-9' },
      '',
      'f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41',
    ],
    [
      'PUT',
      '/test%24file.text',
      put,
      'Welcome to Amazon S3.',
      '98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd',
    ],
    ['GET', '/?lifecycle', {}, '', 'fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543'],
    [
      'GET',
      '/?max-keys=2&prefix=J',
      {},
      '',
      '34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7',
    ],
  ]) {
    const hash = createHash('sha256').update(body).digest('hex');
    const given = { ...own, 'x-amz-date': '20130524T000000Z', 'x-amz-content-sha256': hash };
    const { Authorization, ...headers } = signedHeaders(rules, rules, method, url, given);
    t.equal(Authorization.split('Signature=')[1], signature, url);
    t.equal(signatureOf({ method, url, headers }, Object.keys(headers).sort(), rules), signature);
  }
});

t.test('an id has a text, a name to sign and an extension', async (t) => {
  t.strictSame(parseObjectId('相册/a b.JPG'), {
    text: 's3:相册/a b.JPG',
    key: '相册/a b.JPG',
    group: 's3',
    logicName: 's3/相册/a b.JPG',
    extension: 'jpg',
  });
  for (const key of ['v1.2/readme', 'a.']) t.equal(parseObjectId(key).extension, '', key);
});

t.test('keys that could leave the prefix or name the bucket are refused, and nothing is sent', async (t) => {
  const open = opener(t, { 'edge.s3.prefix': 'site' });
  const bad = [
    '',
    '/',
    '/a',
    'a/',
    'a//b',
    '.',
    '..',
    '../a',
    'a/../../b',
    'a/./b',
    '..\\a',
    'a\0',
    'a\r\nb',
    '\ud800',
  ];
  for (const key of [...bad, '文'.repeat(342), 'a'.repeat(1020)])
    t.equal((await failureOf(open(key))).reason, 'bad_id', JSON.stringify(key.slice(0, 12)));
  t.strictSame(s3.requests, []);
});

t.test('keys in any script and with any marks are signed as they are sent', async (t) => {
  const open = opener(t, { 'edge.s3.prefix': '/站 点/' });
  for (const key of [
    '相册/照片 1.jpg',
    'a+b c',
    '100%.txt',
    '%2e%2e/%2F',
    '?acl',
    'a#b&c=d',
    "!'()*~$@,;:",
    '😀/é',
    '...',
  ]) {
    const { data } = await s3.put(`站 点/${key}`);
    t.ok(data.equals(await read(await open(key))), key);
  }
});

t.test('any key is refused, or arrives inside the prefix as itself', async (t) => {
  const open = opener(t, { 'edge.s3.prefix': 'site' });
  const unit = fc.oneof(
    fc.constantFrom(...'/./.%+?#&\\ ;', '..', '%2e', '%2f'),
    fc.string({ unit: 'binary', maxLength: 2 }),
  );
  const property = fc.asyncProperty(fc.string({ unit, maxLength: 6 }), async (key) => {
    s3.reset();
    s3.fail(/^GET/, errorAnswer(404, 'NoSuchKey'));
    const { reason } = await failureOf(open(key));
    if (reason === 'bad_id') return s3.requests.length === 0;
    const { pathname, search } = new URL(s3.requests[0].url, 'http://s3');
    const arrived = path.posix.normalize(decodeURIComponent(pathname));
    return reason === 'not_found' && search === '' && arrived === `/media/site/${key}`;
  });
  await holds(t, property, 200);
});

t.test('each kind of request costs the fewest fetches', async (t) => {
  const open = opener(t);
  for (const [request, slice, asked] of [
    [{}, [0, 300_000], ['GET']],
    [{ method: 'POST', headers: { range: 'bytes=1-2' } }, [0, 300_000], ['GET']],
    [{ method: 'HEAD' }, [0, 0], ['HEAD']],
    [{ headers: { 'if-none-match': file.etag } }, [0, 0], ['HEAD']],
    [{ headers: { 'if-modified-since': 'x' } }, [0, 300_000], ['HEAD', 'GET bytes=0-299999']],
    [{ headers: { range: 'bytes=10-19' } }, [10, 10], ['GET bytes=10-19']],
    [{ headers: { range: 'bytes=299990-', 'if-range': file.etag } }, [299_990, 10], ['GET bytes=299990-']],
    [{ headers: { range: 'bytes=299990-400000' } }, [299_990, 10], ['GET bytes=299990-400000']],
    [{ headers: { range: 'bytes=-7' } }, [299_993, 7], ['GET bytes=-7']],
    [
      { headers: { range: 'bytes=1-2', 'if-range': '"old"' } },
      [0, 300_000],
      ['GET bytes=1-2', 'GET bytes=0-299999'],
    ],
    [{ headers: { range: 'bytes=300000-' } }, [0, 0], ['GET bytes=300000-', 'HEAD']],
    [{ headers: { range: 'bytes=1-2,8-9' } }, [1, 2], ['HEAD', 'GET bytes=1-2']],
    [{ headers: { range: 'bytes=9-1' } }, [0, 0], ['HEAD']],
    [{ headers: { range: 'lines=1-2' } }, [0, 300_000], ['GET']],
    [{ query: '?start=13' }, [13, 299_987], ['HEAD', 'GET bytes=13-299999']],
  ]) {
    s3.reset();
    const source = await open(file.key, request);
    const isRight = file.data.subarray(slice[0], slice[0] + slice[1]).equals(await read(source, ...slice));
    t.strictSame(
      [isRight, source.size, source.etag, s3.asked()],
      [true, 300_000, file.etag, asked],
      JSON.stringify(request),
    );
  }
});

t.test('a source describes the object as it was stored', async (t) => {
  const open = opener(t);
  await s3.put('page', 'x', {
    'content-type': 'text/html; charset=gbk',
    'content-encoding': 'aws-chunked, GZIP',
  });
  const { headers } = await s3.get('page');
  const page = await open('page');
  t.has(page, {
    servedFrom: 's3',
    changes: false,
    contentType: 'text/html; charset=gbk',
    contentEncoding: 'gzip',
  });
  t.equal(page.modifiedAt * 1000, Date.parse(headers['last-modified']));
  page.release();

  await s3.put('empty', '');
  for (const headers of [{}, { range: 'bytes=0-' }]) {
    const empty = await open('empty', { headers });
    t.strictSame(
      [(await read(empty)).length, empty.contentType, empty.contentEncoding],
      [0, undefined, undefined],
    );
  }
});

t.test('connections are reused, also after HEAD and errors', async (t) => {
  const open = opener(t);
  for (let round = 0; round < 10; round++) {
    await read(await open(file.key));
    (await open(file.key, { method: 'HEAD' })).release();
    await failureOf(open('absent'));
  }
  t.ok(s3.connections <= 3, `${s3.connections} connections for 30 requests`);
});

t.test('an object is empty only if S3 says so, in any of its ways', async (t) => {
  const { key } = await s3.put('empty', '');
  const { headers } = await s3.get(key);
  const open = () => opener(t)(key, { headers: { range: 'bytes=-5' } });
  const answer = (status, more) => (response) => response.writeHead(status, { ...headers, ...more }).end();
  for (const fault of [
    answer(200),
    answer(206, { 'content-range': 'bytes 0--1/0' }),
    errorAnswer(416, 'InvalidRange'),
  ]) {
    s3.fail(/^GET/, fault);
    t.equal((await read(await open())).length, 0);
  }
  s3.fail(/^GET/, answer(202));
  await t.rejects(open(), { reason: 's3_failed' });
});

t.test('two versions are never spliced', async (t) => {
  const open = opener(t);
  const old = await s3.put('changing');
  const [source, careless] = [
    await open(old.key, { method: 'HEAD' }),
    await open(old.key, { method: 'HEAD' }),
  ];
  await s3.put('changing');
  await t.rejects(read(source, 5, 5), { reason: 's3_failed', message: /changed/ });
  t.equal(s3.requests.at(-1).headers['if-match'], old.etag);

  const { headers, body } = await s3.get('changing');
  s3.fail(/^GET/, (response) => response.writeHead(200, headers).end(body));
  await t.rejects(read(careless), { message: /changed/ }, 'nor by a server that ignores If-Match');
});

t.test('a body that breaks off is resumed, while that makes progress', async (t) => {
  const open = opener(t, { 'edge.s3.retries': 1 });
  s3.fail(/^GET/, cutAfter(100_000), cutAfter(100_000), cutAfter(50_000));
  t.ok(file.data.equals(await read(await open(file.key))));
  t.match(s3.asked(), ['GET', /^GET bytes=\d+-299999$/]);

  s3.reset();
  s3.fail(/^GET/, cutAfter(0), cutAfter(0), cutAfter(0));
  await t.rejects(open(file.key).then(read), { reason: 's3_failed' });
  t.equal(s3.requests.length, 2);
});

t.test('passing trouble is retried, a bounded number of times', async (t) => {
  const open = opener(t);
  s3.fail(/^GET/, hangUp, errorAnswer(503, 'SlowDown'));
  t.ok(file.data.equals(await read(await open(file.key))));

  const cutError = (response) => response.writeHead(404).write('<Error><Co', () => hangUp(response));
  s3.fail(/^GET/, cutError, (response) => response.writeHead(408).end());
  await t.rejects(open('absent'), { reason: 'not_found' }, 'as is an error that breaks off');

  for (const method of ['GET', 'HEAD']) {
    s3.reset();
    s3.fail(/./, ...Array(9).fill(errorAnswer(500, 'InternalError')));
    await t.rejects(open(file.key, { method }), { reason: 's3_failed', message: /with 500.*request id R1/ });
    t.strictSame(s3.asked(), [method, method, method]);
  }
  const nobody = opener(t, {
    'edge.s3.endpoint': `http://127.0.0.1:${await freePort()}`,
    'edge.s3.retries': 0,
  });
  await t.rejects(nobody(file.key), { reason: 's3_failed', message: /ECONNREFUSED/ });
});

t.test('only a missing object is not_found, and the rest say what to mend', async (t) => {
  const moved = {
    location: `${s3.settings['edge.s3.endpoint']}/media/docs/a.bin`,
    'x-amz-bucket-region': 'ap-east-1',
  };
  const denied = errorAnswer(403, 'AccessDenied');
  for (const [settings, fault, reason, message] of [
    [{}, undefined, 'not_found', /NoSuchKey/],
    [{ 'edge.s3.bucket': 'other' }, undefined, 's3_failed', /NoSuchBucket.*edge.s3.bucket/],
    [{ 'edge.s3.access_key': 'AKIDWRONG' }, undefined, 's3_failed', /edge.s3.access_key/],
    [{ 'edge.s3.secret_key': 'wrong' }, undefined, 's3_failed', /edge.s3.secret_key/],
    [
      { 'edge.s3.region': 'us-east-2' },
      undefined,
      's3_failed',
      /is in eu-west-1, and edge.s3.region is us-east-2/,
    ],
    [{}, errorAnswer(403, 'RequestTimeTooSkewed'), 's3_failed', /So & so; set this machine's clock/],
    [{}, errorAnswer(307, 'TemporaryRedirect', '', moved), 's3_failed', /ap-east-1.*not followed/],
    [{}, denied, 's3_failed', /s3:ListBucket.*edge.s3.denied_is_missing/],
    [{ 'edge.s3.denied_is_missing': true }, denied, 'not_found', /AccessDenied/],
    [
      { 'edge.s3.denied_is_missing': true, 'edge.s3.secret_key': 'wrong' },
      undefined,
      's3_failed',
      /secret_key/,
    ],
    [
      {},
      (response) => response.writeHead(404).end('<h1>nginx</h1>'.repeat(99_999)),
      's3_failed',
      /no S3 error/,
    ],
    [{}, (response) => response.end('a web page'), 's3_failed', /lacks a strong ETag/],
  ]) {
    for (const method of ['GET', 'HEAD']) {
      s3.reset();
      if (fault) s3.fail(/./, fault, fault);
      const failure = await failureOf(opener(t, settings)('absent', { method }));
      t.match(failure, { reason, message }, `${method}: ${message}`);
      t.notMatch(failure.message, new RegExp(`AKID|${KEYS.secretKey.slice(0, 4)}|[\\da-f]{64}`));
      t.ok(s3.requests.length <= (method === 'GET' ? 1 : 2), 'with no retry');
    }
  }
});

t.test('silence is a timeout, but a slow reader is not', async (t) => {
  const open = opener(t, { 'edge.s3.timeout': '200ms', 'edge.s3.retries': 0 });
  s3.fail(
    /^GET/,
    () => {},
    cutAfter(1000, () => {}),
  );
  await t.rejects(open(file.key), { reason: 's3_timeout' });
  await t.rejects(open(file.key).then(read), { reason: 's3_timeout', message: /edge.s3.timeout/ });

  const source = await open(file.key);
  let length = 0;
  for await (const chunk of source.range(0, source.size).open()) {
    if (length === 0) await new Promise((resolve) => setTimeout(resolve, 400));
    length += chunk.length;
  }
  source.release();
  t.equal(length, 300_000);
});

t.test('turns are bounded, and come back on release or when the client leaves', async (t) => {
  const open = opener(t, { 'edge.s3.max_requests': 1, 'edge.s3.timeout': '500ms' });
  const stall = cutAfter(1000, () => {});
  const freed = () => eventually(() => s3.answering === 0);
  const client = new AbortController();
  const gone = client.signal;

  const small = await s3.put('small');
  for (const key of [small.key, small.key]) (await open(key)).release();

  s3.fail(/^GET/, stall, stall, () => {});
  const unread = await open(file.key, { gone });
  await t.rejects(open(file.key), { reason: 'overloaded', message: /edge.s3.max_requests/ });
  unread.release();
  await freed();
  t.strictSame(getEventListeners(gone, 'abort'), [], 'a kept connection gathers no listeners');

  const reading = failureOf(read(await open(file.key, { gone })));
  client.abort(new Error('left'));
  t.equal(await reading, gone.reason);
  await freed();

  const impatient = new AbortController();
  const opening = failureOf(open(file.key, { gone: impatient.signal }));
  await eventually(() => s3.answering === 1);
  impatient.abort(new Error('left'));
  t.equal(await opening, impatient.signal.reason);
  await freed();
  t.ok(file.data.equals(await read(await open(file.key))));
});

t.test('a bucket can be named in the host, over TLS with a CA of its own', needs('openssl'), async (t) => {
  const { dir } = new Site(t);
  const make =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out cert -subj /CN=s3';
  execFileSync('openssl', [...make.split(' '), '-addext', 'subjectAltName=DNS:media.s3.localhost'], {
    cwd: dir,
    stdio: 'ignore',
  });
  const secure = await startS3(t, {
    tls: { key: fs.readFileSync(`${dir}/key`), cert: fs.readFileSync(`${dir}/cert`) },
  });
  const { key, data } = await secure.put('a b');
  t.capture(dns, 'lookup', async () => [{ address: '127.0.0.1', family: 4 }]);
  const settings = {
    'edge.s3.endpoint': secure.settings['edge.s3.endpoint'].replace('127.0.0.1', 's3.localhost'),
    'edge.s3.path_style': false,
  };
  await t.rejects(opener(t, settings, secure)(key), { reason: 's3_failed', message: /edge.s3.ca_file/ });
  t.ok(
    data.equals(await read(await opener(t, { ...settings, 'edge.s3.ca_file': `${dir}/cert` }, secure)(key))),
  );
  t.match(secure.requests, [{ url: '/a%20b', headers: { host: /^media.s3.localhost:\d+$/ } }]);
});
