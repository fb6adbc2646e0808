import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import t from 'tap';
import { evenLayout, fitsEvenLayout, sizeOfChunk } from '../../../dist/api/adapters/layout.js';
import { split } from '../../../dist/api/adapters/tus/split.js';
import { formOf, md5, startApi } from '../../support/api.js';
import { eventually } from '../../support/client.js';
import { holds } from '../../support/property.js';

const MIB = 1024 * 1024;
const GLOBALS = { Request, Response, Headers };
const SETTINGS = { 'edge.api.max_file_size': '40MB', 'edge.api.denied_extensions': 'exe' };
const alice = await startApi(t, SETTINGS);
const { site, anonymous } = alice;
const bob = alice.as('bob');

const query = (fields) => new URLSearchParams(fields).toString();
const form = (fields, ...files) => formOf(...Object.entries(fields), ...files);
const postJson = (target, json, client = alice) => client.call('POST', target, { json });
const slices = (data, size) =>
  Array.from({ length: Math.ceil(data.length / size) }, (_, index) =>
    data.subarray(index * size, (index + 1) * size),
  );
const storedFiles = () =>
  fs
    .readdirSync(site.dir, { recursive: true })
    .filter((file) => /^store\d\/data\/\w\w\/\w\w\/.*(?<!-m)$/.test(file)).length;

/** Chunks can be spooled meanwhile, but no file can be stored. */
async function withBrokenStores(task) {
  const stores = ['store0', 'store1'].map((store) => path.join(site.dir, store, 'data'));
  for (const store of stores) {
    fs.renameSync(store, `${store}-away`);
    fs.writeFileSync(store, '');
  }
  const result = await task();
  for (const store of stores) {
    fs.rmSync(store);
    fs.renameSync(`${store}-away`, store);
  }
  return result;
}

function refused(t, reply, status, message) {
  t.match([reply.status, reply.json?.error?.message], [status, message], `${status} ${message}`);
}

async function isFile(t, file, data, name) {
  t.hasStrict(file, { name, size: data.length, md5: md5(data) });
  t.ok((await anonymous.get(file.url)).body.equals(data), 'its URL gives the bytes');
}

t.test('check, chunk and merge', async (t) => {
  const put = (fields, bytes, client = alice) =>
    client.post('/upload/chunk', form(fields, ['filePart', bytes, 'blob']));
  const check = async (fields, client = alice) => (await client.get(`/upload/check?${query(fields)}`)).json;

  t.test('out of order, twice and at once, with racing merges', async (t) => {
    const data = randomBytes(3500);
    const [fileMd5, parts, before] = [md5(data), slices(data, 1000), storedFiles()];
    t.strictSame(await check({ fileMd5 }), { uploaded: false, url: null, chunks: [] });
    await Promise.all([3, 0, 3, 2].map((chunkIndex) => put({ fileMd5, chunkIndex }, parts[chunkIndex])));
    t.strictSame((await check({ fileMd5: fileMd5.toUpperCase() })).chunks, [0, 2, 3]);
    t.strictSame((await check({ fileMd5 }, bob)).chunks, [], "they are not another owner's");
    const fields = { fileMd5, totalChunks: 4, fileName: '报告 1.pdf' };
    refused(t, await postJson('/upload/merge', fields), 400, /missing: 1$/);

    t.strictSame((await put({ fileMd5, chunkIndex: 1 }, parts[1])).json, { chunkIndex: 1, stored: 4 });
    refused(t, await postJson('/upload/merge', fields, bob), 404, /no such upload/);
    const merges = await Promise.all([
      postJson('/upload/merge', fields),
      alice.post(`/upload/merge?${query(fields)}`),
      alice.post('/upload/merge', query(fields), { 'content-type': 'application/x-www-form-urlencoded' }),
      alice.post('/upload/merge', form(fields)),
    ]);
    const file = merges[0].json;
    for (const { json } of merges) t.strictSame(json, file);
    await isFile(t, file, data, '报告 1.pdf');
    t.equal(storedFiles(), before + 1);

    t.match(await check(fields), { uploaded: true, ...file });
    t.equal((await check({ fileMd5 }, bob)).uploaded, false, 'a hash proves no ownership');
    await alice.call('DELETE', `/api/files/${file.id}`);
    t.strictSame(
      await check({ fileMd5 }),
      { uploaded: false, url: null, chunks: [] },
      'a deleted file is unknown',
    );
  });

  t.test('the file part may come first, or be the whole body', async (t) => {
    const data = randomBytes(2 * MIB);
    const [fileMd5, parts] = [md5(data), slices(data, MIB)];
    const fileFirst = (chunkMd5) =>
      alice.post(
        '/upload/chunk',
        formOf(['file', parts[0], 'blob'], ...Object.entries({ fileMd5, chunkIndex: 0, chunkMd5 })),
      );
    refused(t, await fileFirst(md5('other')), 422, /MD5/);
    t.equal((await fileFirst(md5(parts[0]))).status, 200);
    const raw = (claim) =>
      alice.post(`/upload/chunk?${query({ fileMd5, chunkIndex: 1 })}`, parts[1], {
        'content-md5': Buffer.from(claim, 'hex').toString('base64'),
      });
    refused(t, await raw(md5('other')), 422, /MD5/);
    t.strictSame((await check({ fileMd5 })).chunks, [0]);
    await raw(md5(parts[1]));
    await isFile(t, (await postJson('/upload/merge', { fileMd5, totalChunks: 2 })).json, data, '');
    t.strictSame(fs.readdirSync(path.join(site.dir, 'api/incoming')), []);
  });

  t.test('only its owner can cancel an upload', async (t) => {
    const fileMd5 = md5('cancelled');
    await put({ fileMd5, chunkIndex: 0 }, 'can');
    await postJson('/upload/cancel', { fileMd5 }, bob);
    t.strictSame((await check({ fileMd5 })).chunks, [0]);
    t.strictSame((await postJson('/upload/cancel', { fileMd5 })).json, { cancelled: true });
    t.strictSame((await check({ fileMd5 })).chunks, []);
  });

  t.test('a false hash stores nothing', async (t) => {
    const [fileMd5, before] = [md5('claimed'), storedFiles()];
    await put({ fileMd5, chunkIndex: 0 }, 'sent');
    refused(t, await postJson('/upload/merge', { fileMd5, totalChunks: 1 }), 422, /MD5/);
    for (const hash of [fileMd5, md5('sent')])
      t.match(await check({ fileMd5: hash }), { uploaded: false, chunks: { length: 0 } });
    t.equal(storedFiles(), before);
  });

  t.test('equal files in a folder share an upload, and an empty one needs no chunk', async (t) => {
    const fileMd5 = md5('twins');
    await put({ fileMd5, chunkIndex: 0 }, 'twins');
    const merge = (fields) => postJson('/upload/merge', fields);
    await Promise.all(
      ['a', 'b'].map((name) => merge({ fileMd5, totalChunks: 1, relativePath: `twins/${name}` })),
    );
    await check({ fileMd5, relativePath: 'twins/c' });
    await merge({ fileMd5: md5(''), totalChunks: 0, relativePath: 'twins/d' });
    const { files } = (await alice.get('/api/folders?path=twins')).json;
    t.strictSame(
      files.map(({ path, size }) => `${path} ${size}`),
      ['twins/a 5', 'twins/b 5', 'twins/c 5', 'twins/d 0'],
    );
  });

  t.test('bad input', async (t) => {
    const good = { fileMd5: md5('bad input'), chunkIndex: 0 };
    for (const [fields, status, message] of [
      [{ fileMd5: '' }, 400, /fileMd5 is missing/],
      [{ fileMd5: '../../x' }, 400, /32 hex digits/],
      [{ chunkIndex: '' }, 400, /chunkIndex is missing/],
      [{ chunkIndex: -1 }, 400, /whole number/],
      [{ chunkIndex: 2, totalChunks: 2 }, 400, /counts from 0/],
      [{ totalChunks: 1e9 }, 413, /chunks/],
      [{ fileSize: 41 * MIB }, 413, /max_file_size/],
      [{ fileName: 'a.exe' }, 415, /denied_extensions/],
      [{ relativePath: 'a/../../b' }, 400, /segment/],
      [{ relativePath: '/etc/b' }, 400, /relative/],
    ])
      refused(t, await put({ ...good, ...fields }, 'x'), status, message);
    refused(t, await alice.post('/upload/chunk', form(good)), 400, /filePart is missing/);
    refused(
      t,
      await alice.post('/upload/chunk', form(good, ['a', 'x', 'a'], ['b', 'y', 'b'])),
      400,
      /only file/,
    );
    t.equal((await put(good, 'x', anonymous)).status, 401);
    t.equal((await put(good, 'x', alice.as('alice', 'read'))).status, 403);
    t.strictSame((await check(good)).chunks, []);
  });
});

t.test('Resumable.js and its heirs', async (t) => {
  const TARGET = '/upload/resumable';

  /** Acts as one of the libraries, in chunks of 100 bytes. */
  function library(data, filename, { prefix = '', round = Math.floor, client = alice, ...more } = {}) {
    const totalChunks = Math.max(round(data.length / 100), 1);
    const bytesOf = (number) =>
      data.subarray((number - 1) * 100, number < totalChunks ? number * 100 : undefined);
    const fieldsOf = (chunkNumber) => {
      const own = {
        ...{
          chunkNumber,
          chunkSize: 100,
          currentChunkSize: bytesOf(chunkNumber).length,
          totalSize: data.length,
        },
        ...{
          identifier: `${data.length}-${filename.replace(/[^\w-]/g, '')}`,
          filename,
          relativePath: filename,
          totalChunks,
        },
      };
      const named = ([name, value]) => [
        prefix ? prefix + name[0].toUpperCase() + name.slice(1) : name,
        value,
      ];
      return { ...Object.fromEntries(Object.entries(own).map(named)), ...more };
    };
    return {
      numbers: Array.from({ length: totalChunks }, (_, index) => index + 1),
      fieldsOf,
      test: (number, target = TARGET) => client.get(`${target}?${query(fieldsOf(number))}`),
      send: (number, bytes = bytesOf(number), target = TARGET) =>
        client.post(target, form(fieldsOf(number), ['upfile', bytes, 'blob'])),
      sendRaw: (number, bytes = bytesOf(number)) =>
        client.post(`${TARGET}?${query(fieldsOf(number))}`, bytes, { 'content-type': 'application/json' }),
      merge: () => postJson(`${TARGET}/merge`, fieldsOf(1), client),
    };
  }
  const sendAll = (client) => Promise.all(client.numbers.map((number) => client.send(number)));

  for (const [prefix, round, way] of [
    ['', Math.floor, 'send'],
    ['flow', Math.ceil, 'sendRaw'],
    ['resumable', Math.floor, 'sendRaw'],
  ]) {
    t.test(`prefix "${prefix}", ${round.name}, ${way}`, async (t) => {
      const [data, name] = [randomBytes(350), `文件 ${prefix}+.txt`];
      const client = library(data, name, { prefix, round, lastModified: 1 });
      const tests = (number) =>
        Promise.all([
          client.test(number),
          alice.post(TARGET, form(client.fieldsOf(number))),
          alice.post(`${TARGET}?${query(client.fieldsOf(number))}`),
        ]).then((replies) => replies.map(({ status }) => status));
      const [first, ...others] = client.numbers;
      for (const number of [...others.toReversed(), 2])
        t.strictSame((await client[way](number)).json, { chunkNumber: number });
      t.strictSame(await tests(first), [204, 204, 204]);
      for (const number of others) t.strictSame(await tests(number), [200, 200, 200]);
      t.equal(
        (await library(data, name, { prefix, round, lastModified: 1, client: bob }).test(2)).status,
        204,
      );
      t.strictSame((await client.test(1, `${TARGET}/list`)).json, {
        skipUpload: false,
        uploaded: others,
        chunkNumbers: others,
      });

      const before = storedFiles();
      const replies = await Promise.all([client[way](first), client[way](first)]);
      const file = (await client.merge()).json;
      await isFile(t, file, data, name);
      t.equal(file.path, undefined);
      t.match(replies, [{ json: file }, { json: file }]);
      t.equal(storedFiles(), before + 1);
    });
  }

  t.test('files with one identifier are not mixed', async (t) => {
    const files = ['报告.pdf', '合同.pdf'].map((name) => ({ name, data: randomBytes(250) }));
    const clients = files.map(({ name, data }) => library(data, name));
    await Promise.all([clients[0].send(1), clients[1].send(2)]);
    await Promise.all([clients[0].send(2), clients[1].send(1)]);
    for (const [index, { name, data }] of files.entries())
      await isFile(t, (await clients[index].merge()).json, data, name);
  });

  t.test('an edited file of the same name and size is not taken for the old one', async (t) => {
    const [old, tail] = [randomBytes(300), randomBytes(100)];
    await sendAll(library(old, 'edited.bin'));
    const data = Buffer.concat([old.subarray(0, 200), tail]);
    const client = library(data, 'edited.bin');
    const nothing = { skipUpload: false, uploaded: [], chunkNumbers: [] };
    t.strictSame((await client.test(1, `${TARGET}/list`)).json, nothing);
    t.strictSame((await client.send(1, undefined, `${TARGET}/list`)).json.uploaded, [1]);
    for (const number of client.numbers) {
      t.equal((await client.test(number)).status, 204);
      await client.send(number);
    }
    await isFile(t, (await client.merge()).json, data, 'edited.bin');
  });

  t.test('a unique identifier, or the setting, lets a client skip chunks', async (t) => {
    const trusting = await startApi(t, { 'edge.api.resume_by_name': true });
    for (const more of [{ client: trusting }, { identifier: randomUUID() }, { sha256: 'a'.repeat(64) }]) {
      const client = library(randomBytes(300), 'skipped.bin', more);
      await client.send(1);
      t.equal((await client.test(1)).status, 200);
    }
  });

  t.test('a merge or a cancel needs only identifier and filename', async (t) => {
    const short = { identifier: '200-shortbin', filename: 'short.bin' };
    refused(t, await postJson(`${TARGET}/merge`, short), 404, /no such upload/);
    const [one, other] = [randomBytes(200), randomBytes(200)];
    const client = library(one, 'short.bin', { relativePath: '甲/short.bin', lastModified: 1 });
    await client.send(1);
    refused(t, await postJson(`${TARGET}/merge`, short), 400, /missing: 1$/);
    await postJson(`${TARGET}/cancel`, short);
    t.equal((await client.test(1)).status, 204, 'its chunk is gone');
    await sendAll(client);
    await isFile(t, (await postJson(`${TARGET}/merge`, short)).json, one, 'short.bin');
    refused(t, await postJson(`${TARGET}/merge`, short, bob), 404, /no such upload/);

    await sendAll(library(other, 'short.bin', { relativePath: '乙/short.bin' }));
    refused(t, await postJson(`${TARGET}/merge`, short), 409, /add relativePath/);
    t.equal(
      (await postJson(`${TARGET}/merge`, { ...short, relativePath: '甲/short.bin' })).json.md5,
      md5(one),
    );
    const instant = await postJson(`${TARGET}/merge`, { identifier: md5(other), filename: 'copy.bin' });
    await isFile(t, instant.json, other, 'copy.bin');
  });

  t.test('hashes', async (t) => {
    const data = randomBytes(200);
    const first = await alice.upload(data);
    const { id } = (await library(data, 'again.bin', { md5: md5(data) }).test(1)).json;
    t.not(id, first.id);
    for (const hash of [{ identifier: md5(data) }, { md5: md5(data) }]) {
      const client = library(data, 'again.bin', hash);
      t.match(await client.test(1), { status: 200, json: { id, name: 'again.bin' } });
      t.match((await client.test(1, `${TARGET}/list`)).json, { skipUpload: true, id });
      t.match((await client.merge()).json, { id });
      t.equal((await library(data, 'again.bin', { ...hash, client: bob }).test(1)).status, 204);
    }

    const withUuid = library(randomBytes(100), 'uuid.bin', { identifier: md5('a UUID') });
    t.match((await withUuid.send(1)).json, { id: String }, 'an identifier is no claim');
    const liar = library(randomBytes(100), 'false.bin', { md5: md5('other') });
    refused(t, await liar.send(1), 422, /MD5/);
    t.equal((await liar.test(1)).status, 204);
    const honest = library(data.subarray(100), 'late.bin');
    const late = form(honest.fieldsOf(1), ['file', data.subarray(100), 'blob'], ['chunkMd5', md5('other')]);
    refused(t, await alice.post(TARGET, late), 400, /before the file/);
  });

  t.test('a merge that failed is made up for', async (t) => {
    for (const mend of [(client) => client.merge(), (client) => client.send(2)]) {
      const data = randomBytes(200);
      const client = library(data, 'cut off.bin', { lastModified: md5(data) });
      const replies = await withBrokenStores(() => sendAll(client));
      t.strictSame(replies.map(({ status }) => status >= 500).sort(), [false, true]);

      t.match([await client.test(1), await client.test(2)], [{ status: 200 }, { status: 204 }]);
      t.strictSame((await client.test(1, `${TARGET}/list`)).json.uploaded, [1]);
      await isFile(t, (await mend(client)).json, data, 'cut off.bin');
    }
  });

  t.test('an empty file', async (t) => {
    for (const way of ['send', 'sendRaw'])
      await isFile(t, (await library(Buffer.alloc(0), way)[way](1)).json, Buffer.alloc(0), way);
  });

  t.test('bad input', async (t) => {
    const data = randomBytes(250);
    for (const [fields, status, message] of [
      [{ totalChunks: 4 }, 400, /make 2 or 3, not 4/],
      [{ chunkSize: 0 }, 400, /chunkSize must/],
      [{ chunkNumber: 0 }, 400, /from 1 to 2/],
      [{ chunkNumber: 3 }, 400, /from 1 to 2/],
      [{ currentChunkSize: 99 }, 400, /must have 100 bytes/],
      [{ identifier: '' }, 400, /identifier is missing/],
      [{ filename: 'a.exe' }, 415, /denied_extensions/],
      [{ relativePath: '..\\a.bin' }, 400, /backslash/],
      [{ totalSize: 41 * MIB, chunkSize: MIB, totalChunks: 41 }, 413, /max_file_size/],
    ])
      refused(t, await library(data, 'bad.bin', fields).send(1), status, message);
    const client = library(data, 'bad.bin');
    refused(t, await client.sendRaw(1, data), 400, /must have 100 bytes/);
    for (const length of [99, 101]) refused(t, await client.send(1, data.subarray(0, length)), 422, /100/);
    refused(
      t,
      await alice.post(TARGET, form({ ...client.fieldsOf(1), file: 'data:;base64,' })),
      415,
      /file part/,
    );
    t.equal((await client.test(1)).status, 204);
  });
});

t.test('WebUploader', async (t) => {
  const TARGET = '/upload/webuploader';
  const fieldsOf = (data, more) => ({
    ...{ id: 'WU_FILE_0', name: '照片.png', type: 'image/png', lastModifiedDate: 'Mon Dec 21 2026 08:00:00' },
    ...{ size: data.length, chunks: Math.ceil(data.length / 100), ...more },
  });
  const send = (data, chunk, more, bytes = slices(data, 100)[chunk]) =>
    alice.post(TARGET, form(fieldsOf(data, { chunk, ...more }), ['file', bytes, 'blob']));

  t.test('files with one id, name and size are not mixed', async (t) => {
    const marks = [
      {},
      { lastModifiedDate: 'later' },
      { guid: 'a' },
      { guid: 'b' },
      { guid: 'b', id: 'WU_FILE_1' },
    ];
    const files = marks.map((mark) => [randomBytes(250), mark]);
    for (const chunk of [2, 0, 1]) await Promise.all(files.map(([data, mark]) => send(data, chunk, mark)));
    for (const [data, mark] of files)
      await isFile(t, (await postJson(`${TARGET}/merge`, fieldsOf(data, mark))).json, data, '照片.png');
  });

  t.test('whole files, as forms and raw, under the same fields', async (t) => {
    const [first, second] = [randomBytes(250), randomBytes(250)];
    const fields = fieldsOf(first, { chunks: '' });
    await isFile(t, (await alice.post(TARGET, form(fields, ['file', first, 'x']))).json, first, '照片.png');
    await isFile(t, (await alice.post(`${TARGET}?${query(fields)}`, second)).json, second, '照片.png');
  });

  t.test('bad input', async (t) => {
    const data = randomBytes(350);
    refused(t, await send(data, 0, { lastModifiedDate: '' }), 400, /md5, guid or lastModifiedDate/);
    refused(t, await send(data, 1, { chunks: '' }), 400, /chunks is missing/);
    refused(t, await send(data, 4, {}, 'x'), 400, /from 0 to 3/);
    refused(t, await send(data, 0, {}, data.subarray(0, 50)), 400, /does not fit/);
    refused(t, await postJson(`${TARGET}/check`, fieldsOf(data)), 400, /md5 is missing/);
    refused(t, await send(data.subarray(0, 50), 0, { md5: md5('other') }), 422, /MD5/);
  });

  t.test('a chunk fits exactly if some chunk size gives it', async (t) => {
    const small = fc.integer({ min: 1, max: 30 });
    const property = fc.property(small, small, fc.nat(), fc.nat(31), (size, chunkSize, pick, length) => {
      const { chunkCount } = evenLayout(size, chunkSize);
      const index = pick % chunkCount;
      const isPossible = Array.from({ length: size }, (_, less) => evenLayout(size, size - less)).some(
        (layout) => layout.chunkCount === chunkCount && sizeOfChunk(layout, index) === length,
      );
      return fitsEvenLayout(size, chunkCount, index, length) === isPossible;
    });
    await holds(t, property, 3000);
  });
});

t.test('tus', async (t) => {
  const TUS = { 'tus-resumable': '1.0.0' };
  const BYTES = { ...TUS, 'content-type': 'application/offset+octet-stream' };
  const metadataOf = (values) =>
    Object.entries(values)
      .map(([name, value]) => `${name} ${Buffer.from(value).toString('base64')}`)
      .join();
  const create = (size, metadata = { filename: 'a.bin' }, { body, client = alice } = {}) =>
    client.post('/api/tus', body, {
      ...(body ? BYTES : TUS),
      ...(size === undefined ? { 'upload-defer-length': 1 } : { 'upload-length': size }),
      'upload-metadata': metadataOf(metadata),
    });
  const urlFor = async (...terms) => (await create(...terms)).headers.location;
  const patch = (url, offset, body, headers, client = alice) =>
    client.call('PATCH', url, { body, headers: { ...BYTES, 'upload-offset': offset, ...headers } });
  const head = (url, client = alice) => client.call('HEAD', url, { headers: TUS });
  const offsetOf = async (url) => Number((await alice.get(url)).json.offset);
  /** Sends the start of a PATCH, and leaves it open. */
  async function startPatch(url, start, length, more) {
    const headers = {
      ...BYTES,
      authorization: `Bearer ${alice.token}`,
      'upload-offset': 0,
      'content-length': length,
      expect: '100-continue',
      ...more,
    };
    const request = http.request(url, { method: 'PATCH', headers, agent: false }).on('error', () => {});
    // The invitation shows that it holds the lock.
    await once(request, 'continue');
    await new Promise((resolve) => request.write(start, resolve));
    return request;
  }

  t.test('an upload in two steps', async (t) => {
    const data = randomBytes(3000);
    const metadata = { filename: '视频.mp4', relativePath: '假期/视频.mp4', md5: md5(data), other: 'kept' };
    const created = await create(3000, metadata, { body: data.subarray(0, 1000) });
    const url = created.headers.location;
    t.match(created, {
      status: 201,
      headers: { location: `${alice.url}/api/tus/`, 'upload-offset': '1000' },
    });
    t.ok(Date.parse(created.headers['upload-expires']) > Date.now() + 23 * 3600_000);
    t.equal(created.headers['access-control-allow-origin'], undefined, "the library's CORS is dropped");
    t.match((await head(url)).headers, {
      'upload-offset': '1000',
      'upload-length': '3000',
      'upload-metadata': metadataOf(metadata),
    });
    t.strictSame((await alice.get(url)).json, { uploaded: false, offset: 1000, size: 3000 });

    const others = [
      head(url, bob),
      bob.get(url),
      patch(url, 1000, 'x', {}, bob),
      bob.call('DELETE', url, { headers: TUS }),
    ];
    for (const { status } of await Promise.all(others)) t.equal(status, 404, 'only the owner reaches it');
    t.match(await patch(url, 999, 'x'), { status: 409, headers: TUS });
    t.equal((await patch(url, 1000, 'x', { 'content-type': 'text/plain' })).status, 415);
    t.equal((await patch(url, 1000, data)).status, 413);
    t.equal((await patch(url, 1000, Readable.from([data]))).status, 413);

    const last = await alice.post(url, data.subarray(1000), {
      ...BYTES,
      'upload-offset': 1000,
      'x-http-method-override': 'PATCH',
    });
    const file = (await alice.get(url)).json;
    await isFile(t, file, data, '视频.mp4');
    t.match(file, { uploaded: true, path: '假期/视频.mp4' });
    const about = { 'upload-offset': '3000', 'upload-file-id': file.id, 'upload-file-url': file.url };
    t.match(last, { status: 204, headers: { ...about, 'access-control-expose-headers': /Upload-File-Id/ } });
    t.match((await head(url)).headers, about);
  });

  t.test('a deferred length, an empty file and termination', async (t) => {
    const data = randomBytes(200);
    for (const sent of [100, 200]) {
      const url = await urlFor(undefined, { name: 'late.bin' });
      await patch(url, 0, data.subarray(0, sent));
      t.match((await head(url)).headers, { 'upload-defer-length': '1' });
      await patch(url, sent, data.subarray(sent), { 'upload-length': 200 });
      await isFile(t, (await alice.get(url)).json, data, 'late.bin');
    }
    t.match((await create(0)).headers, { 'upload-file-md5': md5('') });

    const url = await urlFor(200, undefined, { body: 'x' });
    t.equal((await alice.call('DELETE', url, { headers: TUS })).status, 204);
    t.equal((await head(url)).status, 404);
  });

  t.test('an interrupted PATCH keeps what arrived', async (t) => {
    const data = randomBytes(3000);
    const url = await urlFor(3000);
    (await startPatch(url, data.subarray(0, 1234), 3000)).socket.end();
    await eventually(async () => (await offsetOf(url)) === 1234);
    await patch(url, 1234, data.subarray(1234));
    await isFile(t, (await alice.get(url)).json, data, 'a.bin');
  });

  t.test('a long PATCH is stored as it comes, and yields to its client on another server', async (t) => {
    const other = await startApi(t, SETTINGS, site);
    const data = randomBytes(18 * MIB);
    const url = await urlFor(data.length);
    const stalled = await startPatch(url, data.subarray(0, 17 * MIB), data.length);
    await eventually(async () => (await offsetOf(url)) >= 16 * MIB);

    const elsewhere = url.replace(alice.url, other.url);
    const offset = Number((await head(elsewhere)).headers['upload-offset']);
    t.ok(offset >= 16 * MIB && offset <= 17 * MIB);
    t.equal((await patch(elsewhere, offset, data.subarray(offset))).status, 204);
    await isFile(t, (await alice.get(url)).json, data, 'a.bin');
    stalled.destroy();
  });

  t.test('a merge that failed is made up for by the HEAD that the client sends next', async (t) => {
    const url = await urlFor(4);
    t.ok((await withBrokenStores(() => patch(url, 0, 'late'))).status >= 500);
    t.hasStrict((await head(url)).headers, { 'upload-offset': '4', 'upload-file-md5': md5('late') });
  });

  t.test('an abandoned upload expires', async (t) => {
    const client = await startApi(t, { 'edge.api.upload_ttl': '1s' });
    const { status, headers } = await create(4, undefined, { client });
    t.equal(status, 201);
    await t.resolves(eventually(async () => (await head(headers.location)).status === 404));
  });

  t.test('of racing PATCHes, one counts', async (t) => {
    const url = await urlFor(200);
    const replies = await Promise.all([0, 1, 2].map(() => patch(url, 0, randomBytes(100))));
    t.equal(replies.filter(({ status }) => status === 204).length, 1);
    t.equal(await offsetOf(url), 100);
  });

  t.test('partial uploads are concatenated', async (t) => {
    const [data, before] = [randomBytes(300), storedFiles()];
    const part = async () =>
      (await alice.post('/api/tus', '', { ...TUS, 'upload-length': 150, 'upload-concat': 'partial' })).headers
        .location;
    const final = (urls, metadata = { filename: 'joined.bin' }, client = alice) =>
      client.post('/api/tus', '', {
        ...TUS,
        'upload-concat': `final;${urls.join(' ')}`,
        'upload-metadata': metadataOf(metadata),
      });
    const urls = [await part(), new URL(await part()).pathname];
    await patch(urls[1], 0, data.subarray(150));
    refused(t, await final(urls), 400, /part 1 is not finished/);
    await patch(urls[0], 0, data.subarray(0, 150));
    t.match((await head(urls[0])).headers, { 'upload-offset': '150', 'upload-concat': 'partial' });
    refused(t, await final(urls, undefined, bob), 404, /part 1/);
    refused(t, await final(urls, { filename: 'a.exe' }), 415, /denied_extensions/);
    refused(t, await final(urls, { filename: 'a.bin', sha256: 'a'.repeat(64) }), 422, /SHA-256/);
    refused(t, await final([await urlFor(1)]), 400, /not created as a partial/);
    t.equal(storedFiles(), before, 'a part is never a file');

    const [first, again] = await Promise.all([final(urls), final(urls)]);
    t.match(again, { status: 201, headers: { location: first.headers.location } });
    await isFile(t, (await alice.get(first.headers.location)).json, data, 'joined.bin');
    t.match((await head(first.headers.location)).headers, {
      'upload-offset': '300',
      'upload-concat': /^final;/,
    });
    t.equal(storedFiles(), before + 1);
    t.equal((await head(urls[0])).status, 404, 'the parts are used up');
  });

  t.test('false hashes', async (t) => {
    const before = storedFiles();
    const url = await urlFor(4, { md5: md5('else') });
    const checksum = (text) => ({
      'upload-checksum': `sha1 ${createHash('sha1').update(text).digest('base64')}`,
    });
    refused(t, await patch(url, 0, 'se', checksum('no')), 422, /sha1/);
    refused(t, await patch(url, 0, 'se', { 'content-md5': md5('no') }), 422, /md5/);
    const unfinished = await startPatch(url, 's', 2, checksum('se'));
    t.equal((await head(url)).headers['upload-offset'], '0', 'bytes that cannot be checked are not kept');
    unfinished.destroy();
    t.equal((await patch(url, 0, 'se', checksum('se'))).status, 204);
    refused(t, await patch(url, 2, 'nt'), 422, /MD5/);
    t.equal((await head(url)).status, 404);
    t.equal(storedFiles(), before);
  });

  t.test('discovery and refusals', async (t) => {
    t.equal(
      (await alice.post('/api/tus/', undefined, { ...TUS, 'upload-length': 1 })).status,
      201,
      'a final slash',
    );
    t.match(await anonymous.call('OPTIONS', '/api/tus'), {
      status: 204,
      headers: {
        'tus-version': '1.0.0',
        'tus-max-size': `${40 * MIB}`,
        'tus-extension': /creation.*termination,expiration/,
      },
    });
    refused(t, await create(41 * MIB), 413, /max_file_size/);
    refused(t, await create(1, { filename: 'a.exe' }), 415, /denied_extensions/);
    refused(t, await create(1, { relativePath: '../a' }), 400, /segment/);
    refused(t, await alice.post('/api/tus', '', TUS), 400, /Upload-Length/);
    refused(t, await alice.post('/api/tus', '', { 'tus-resumable': '0.2.2' }), 412, /1\.0\.0/);
    refused(t, await alice.post('/api/tus', '', { ...TUS, 'upload-concat': 'whole' }), 400, /Upload-Concat/);
    t.equal((await create(1, undefined, { client: anonymous })).status, 401);
    t.strictSame({ Request, Response, Headers }, GLOBALS, 'the library leaves the globals alone');
  });

  t.test('a stream is split without loss', async (t) => {
    const property = fc.asyncProperty(
      fc.array(fc.uint8Array({ minLength: 1 })),
      fc.integer({ min: 1, max: 30 }),
      async (pieces, atLeast) => {
        const sections = [];
        for await (const bytes of split(Readable.from(pieces), atLeast))
          sections.push(Buffer.concat(await Readable.from(bytes).toArray()));
        return (
          Buffer.concat(sections).equals(Buffer.concat(pieces)) &&
          sections.every(({ length }, index) => length >= (index < sections.length - 1 ? atLeast : 1))
        );
      },
    );
    await holds(t, property, 200);
  });
});

t.test('presigned URLs', async (t) => {
  const presign = (data, more, client) =>
    postJson('/api/presign', { name: '合同.pdf', size: data.length, md5: md5(data), ...more }, client);
  const put = (url, body) => anonymous.call('PUT', url, { body });

  t.test('a whole file', async (t) => {
    const data = randomBytes(300);
    const { uploadUrl, completeUrl, progressUrl } = (await presign(data)).json;
    refused(t, await put(uploadUrl, data.subarray(1)), 400, /exactly 300 bytes/);
    refused(t, await put(uploadUrl, Readable.from([data, data])), 422, /300/);
    refused(t, await put(uploadUrl, randomBytes(300)), 422, /MD5/);
    const file = (await put(uploadUrl, data)).json;
    await isFile(t, file, data, '合同.pdf');
    t.strictSame((await put(uploadUrl, data)).json, file);
    refused(t, await put(uploadUrl, randomBytes(300)), 422, /MD5/);
    t.strictSame((await anonymous.post(completeUrl)).json, file);
    t.strictSame((await anonymous.get(progressUrl)).json, { uploaded: true, ...file });
    t.strictSame((await presign(data)).json, { uploaded: true, ...file });
    t.equal((await presign(data, {}, bob)).json.uploaded, false);
    t.equal((await alice.get(`/api/files/${file.id}`)).status, 200, "it is the signer's");
  });

  t.test('a cancel drops the parts', async (t) => {
    const fields = { name: 'c.bin', size: 2, md5: md5('no'), partSize: 1 };
    const { partUrls, progressUrl, cancelUrl } = (await postJson('/api/presign', fields)).json;
    await anonymous.call('PUT', partUrls[0], { body: 'n' });
    t.strictSame((await anonymous.get(progressUrl)).json.parts, [1]);
    await anonymous.post(cancelUrl);
    t.strictSame((await anonymous.get(progressUrl)).json.parts, []);
  });

  t.test('parts', async (t) => {
    const data = randomBytes(250);
    const parts = slices(data, 100);
    const { partUrls, completeUrl, progressUrl } = (await presign(data, { partSize: 100 })).json;
    await Promise.all([2, 0, 2].map((index) => put(partUrls[index], parts[index])));
    t.strictSame((await anonymous.get(progressUrl)).json, { uploaded: false, parts: [1, 3], totalParts: 3 });
    refused(t, await anonymous.post(completeUrl), 400, /missing/);
    refused(t, await put(partUrls[0].replace('parts/1', 'parts/4'), parts[0]), 400, /from 1 to 3/);
    refused(t, await put(partUrls[0].replace('parts/1', 'file'), data), 400, /in parts/);

    const renewed = (await presign(data, { partSize: 100, expiresIn: 600 })).json;
    t.strictSame(renewed.parts, [1, 3]);
    await put(renewed.partUrls[1], parts[1]);
    const [one, other] = await Promise.all([
      anonymous.post(completeUrl),
      anonymous.post(renewed.completeUrl),
    ]);
    await isFile(t, one.json, data, '合同.pdf');
    t.strictSame(other.json, one.json);
  });

  t.test('refusals', async (t) => {
    const data = randomBytes(10);
    const { uploadUrl, progressUrl } = (await presign(data, { expiresIn: 1 })).json;
    const [, payload] = /token=([^.]+)/.exec(uploadUrl);
    const forged = Buffer.from(`${Buffer.from(payload, 'base64url')}`.replace('alice', 'bob')).toString(
      'base64url',
    );
    refused(t, await put(uploadUrl.replace(payload, forged), data), 403, /signature/);
    await eventually(async () => (await anonymous.get(progressUrl)).status === 403);
    refused(t, await put(uploadUrl, data), 403, /expired/);
    t.notMatch(fs.readFileSync(site.logFile, 'utf8'), payload, 'no log has the URL');

    t.equal((await presign(data, {}, anonymous)).status, 401);
    refused(t, await presign(data, { name: null }), 400, /name is missing/);
    refused(t, await presign(data, { size: 41 * MIB }), 413, /max_file_size/);
    refused(t, await presign(data, { name: 'a.exe' }), 415, /denied_extensions/);
    refused(t, await presign(data, { size: MIB, partSize: 1 }), 400, /at least 105/);
    refused(t, await presign(data, { expiresIn: 1e9 }), 400, /from 1 to 604800/);
  });
});
