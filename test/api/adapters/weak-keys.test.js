// Two files of one name and size, from clients that send no hash, date or id.
import { randomBytes, randomUUID } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { PAUSE_MS } from '../../../dist/api/resumable/attempts.js';
import { apiSettings, md5, startApi } from '../../support/api.js';
import { eventually } from '../../support/client.js';
import { openEngine } from '../../support/engine.js';

const alice = await startApi(t, { 'edge.api.max_uploads_per_owner': 64 });
const { state, close } = await openEngine(alice.site.configure(apiSettings(alice.site)));
t.teardown(close);
// Most cases wait for a pause, so they run side by side.
t.jobs = 32;

/** Gives two clients, each with its own file of `count` chunks. The files share their first `shared` chunks. */
function twoFiles(count, { library = 'resumable', shared = 0, more } = {}) {
  const [name, start] = [`${randomUUID()}.bin`, randomBytes(shared * 100)];
  const query = (fields) => new URLSearchParams({ ...fields, ...more });
  const layout = {
    identifier: 'i',
    filename: name,
    totalSize: count * 100,
    chunkSize: 100,
    totalChunks: count,
  };
  const target = (index, tail = '') =>
    library === 'plupload'
      ? `/upload/plupload?${query({ name, chunk: index, chunks: count })}`
      : `/upload/resumable${tail}?${query({ ...layout, chunkNumber: index + 1 })}`;

  return [0, 1].map(() => {
    const data = Buffer.concat([start, randomBytes((count - shared) * 100)]);
    const bytesOf = (index) => data.subarray(index * 100, (index + 1) * 100);
    const outcome = ({ status, json }) =>
      status !== 200 ? status : !json.md5 ? 'stored' : json.md5 === md5(data) ? 'file' : 'another file';
    const send = (index, headers, body = bytesOf(index)) =>
      alice.post(target(index), body, headers).then(outcome);
    return {
      send,
      async sendEach(indexes, headers) {
        const outcomes = [];
        for (const index of indexes) outcomes.push(await send(index, headers));
        return outcomes;
      },
      /** Resolves once the server is receiving the chunk, with a function that sends the rest. */
      async begin(index) {
        const { uploads } = (await alice.as('root', 'admin').get('/api/uploads')).json;
        const arriving = async () =>
          (await state.range(`loose/${uploads.find((upload) => upload.name === name).key}`, '', 9)).length;
        const [before, body] = [await arriving(), new PassThrough()];
        const reply = send(index, { 'content-length': 100 }, body);
        body.write(bytesOf(index).subarray(0, 1));
        await eventually(async () => (await arriving()) > before);
        return () => (body.end(bytesOf(index).subarray(1)), reply);
      },
      test: async (index, tail) => (await alice.get(target(index, tail))).status,
      merge: () => alice.post(target(0, '/merge')).then(outcome),
      /** Resolves once the chunk has completed the set, and its request is waiting. */
      waits: (index) =>
        eventually(async () =>
          (await state.range('upload/', '', 100))
            .map(([, value]) => JSON.parse(value))
            .some(({ plan, attempts }) => plan.name === name && attempts?.waiter?.index === index),
        ),
    };
  });
}

const WHOLE = ['stored', 'stored', 'stored', 'file'];

for (const [title, left, { tests, pauses, ...options }] of [
  ['no tests', [0, 1], {}],
  ['no tests, and a later chunk left', [0, 1, 3], {}],
  ['no tests, and the same first chunk', [0, 1, 3], { shared: 1 }],
  ['no tests, and the same start after a pause', [0, 1, 3], { shared: 3, pauses: true }],
  ['a date that is undefined', [0, 1, 3], { tests: '', more: { lastModified: undefined } }],
  ['a test of each chunk', [0, 1, 3], { tests: '', shared: 3 }],
  ['a test of each chunk, and no first chunk left', [1, 2, 3], { tests: '', pauses: true }],
  ['a test for the list', [1, 2, 3], { tests: '/list' }],
  ['plupload', [0, 1, 2], { library: 'plupload' }],
]) {
  t.test(`an abandoned file is not mixed in: ${title}`, async (t) => {
    const [old, next] = twoFiles(4, options);
    await old.sendEach(left);
    if (pauses) await sleep(PAUSE_MS + 100);
    if (tests !== undefined) t.equal(await next.test(0, tests), tests ? 200 : 204);
    t.strictSame(await next.sendEach([0, 1, 2, 3]), WHOLE);
  });
}

t.test('a chunk that overtakes others waits for them', async (t) => {
  const [old, next] = twoFiles(3);
  await old.sendEach([0, 1]);
  const [first, second] = [await next.begin(0), await next.begin(1)];
  const last = next.send(2);
  await next.waits(2);
  t.strictSame([await first(), await second(), await last], ['stored', 'stored', 'file']);
});

t.test('chunks from another browser are never joined', async (t) => {
  const [one, other] = twoFiles(3);
  await one.sendEach([0, 1]);
  const headers = { 'user-agent': 'another' };
  t.strictSame([await other.send(2, headers), await other.merge()], [400, 400]);
  t.strictSame(await other.sendEach([0, 1, 2], headers), WHOLE.slice(1), 'and the next try succeeds');
});

t.test('a client that pauses, and repeats a chunk whose answer it lost, loses nothing', async (t) => {
  const [client] = twoFiles(4);
  await client.sendEach([0, 1]);
  await sleep(PAUSE_MS + 100);
  t.equal(await client.test(1), 204);
  t.strictSame(await client.sendEach([1, 2, 3]), WHOLE.slice(1));
});

t.test('an edit does not amend a file that was just sent twice', async (t) => {
  const [old, next] = twoFiles(4);
  await old.sendEach([0, 1, 2, 3, 0, 1, 2, 3]);
  await next.test(0);
  t.strictSame(await next.sendEach([0, 1, 2, 3]), WHOLE);
});

for (const library of ['resumable', 'plupload']) {
  t.test(`${library}: two files that are sent in step are both refused`, async (t) => {
    const clients = twoFiles(3, { library });
    for (const index of [0, 1]) for (const client of clients) await client.send(index);
    for (const client of clients) t.match(await client.send(2), /^40[09]$/);
    t.strictSame(await clients[1].sendEach([0, 1, 2]), WHOLE.slice(1), 'and the next try succeeds');
  });

  t.test(`${library}: other bytes for a chunk that is arriving are refused`, async (t) => {
    const [one, other] = twoFiles(2, { library });
    await one.send(0);
    await other.send(0);
    const finish = await other.begin(1);
    const rival = one.send(1);
    await one.waits(1);
    t.strictSame([await finish(), await rival], [400, 400]);
  });
}

t.test('a short merge never gives the other of two files that were sent at once', async (t) => {
  const fields = { identifier: 'both', filename: 'both.bin' };
  const layout = { ...fields, totalSize: 2, chunkSize: 1, totalChunks: 2 };
  for (const chunkNumber of [1, 2])
    for (const lastModified of ['1', '2'])
      await alice.post(
        `/upload/resumable?${new URLSearchParams({ ...layout, chunkNumber, lastModified })}`,
        lastModified,
      );
  const merge = (more) => alice.call('POST', '/upload/resumable/merge', { json: { ...fields, ...more } });
  t.equal((await merge()).status, 409);
  t.equal((await merge({ lastModified: 1 })).json.md5, md5('11'));
});
