import t from 'tap';
import { TrackerClient } from '../../../dist/fastdfs/client/tracker.js';
import { packet, RELEASES, startFakeServer, startFakeTracker } from '../../support/fake-fastdfs.js';

const GROUPS = { group1: [{ host: '127.0.0.2' }, { host: '127.0.0.3', state: 'OFFLINE' }] };

async function started(t, starting) {
  const server = await starting;
  t.teardown(server.stop);
  return server;
}

function clientOf(t, servers, networkTimeoutMs = 5000) {
  const endpoints = servers.map((server) => server.endpoint);
  const client = new TrackerClient(endpoints, { connectTimeoutMs: 5000, networkTimeoutMs });
  t.teardown(() => client.close());
  return client;
}

function idPage(total, count, lines = '') {
  const counts = Buffer.alloc(8);
  counts.writeUInt32BE(total, 0);
  counts.writeUInt32BE(count, 4);
  return packet(0, Buffer.concat([counts, Buffer.from(lines)]));
}

t.test('many questions at once share one connection', async (t) => {
  const tracker = await started(t, startFakeTracker({ groups: GROUPS }));
  const client = clientOf(t, [tracker]);
  await t.rejects(client.storages('group2'), { code: 'NOT_FOUND', status: 2 });
  const [parameters, groups, ...lists] = await Promise.all([
    client.parameters(),
    client.groups(),
    ...Array.from({ length: 50 }, () => client.storages('group1')),
  ]);
  t.strictSame(parameters, { syncDelaySeconds: 86400, useStorageId: false });
  t.has(groups, [{ name: 'group1', memberCount: 2, activeCount: 1 }]);
  t.has(lists, Array(50).fill([{ state: 'ACTIVE' }, { state: 'OFFLINE' }]));
  t.equal(tracker.connections, 1);
});

for (const release of Object.keys(RELEASES)) {
  t.test(`storage ids from ${release}`, async (t) => {
    const tracker = await started(t, startFakeTracker({ release, idsPerPage: 2 }));
    const client = clientOf(t, [tracker]);
    t.strictSame(await client.storageIds(), [], 'none');

    tracker.storageIds = [1, 2, 3, 4, 5].map((id) => `${id} group1 127.0.0.${id}`);
    t.strictSame(
      (await client.storageIds()).map(({ id }) => id),
      [1, 2, 3, 4, 5],
      'three pages',
    );
    tracker.requests.length = 0;
    await client.storageIds();
    t.equal(tracker.requests.length, 3, 'the form of the request is remembered');

    tracker.release = RELEASES[release].shortIdRequest ? '6.16' : '6.06';
    t.equal((await client.storageIds()).length, 5, 'the tracker changes release');
  });
}

t.test('failover', async (t) => {
  for (const [trouble, startFirst] of [
    ['is down', () => startFakeTracker().then((tracker) => tracker.stop().then(() => tracker))],
    ['hangs', () => startFakeTracker({ hang: true })],
    ['hangs up', () => startFakeServer((_, socket) => void socket.destroy())],
    ['talks nonsense', () => startFakeServer(() => packet(0, 'nonsense'))],
    ['refuses', () => startFakeServer(() => packet(16))],
    ['has not heard of the group', () => startFakeTracker()],
  ]) {
    const first = await started(t, startFirst());
    const second = await started(t, startFakeTracker({ groups: GROUPS }));
    const client = clientOf(t, [first, second], 500);
    t.equal((await client.storages('group1')).length, 2, `the first ${trouble}`);
    const asked = first.requests.length;
    await client.storages('group1');
    t.equal(first.requests.length, asked, 'and is not asked again');
  }
});

t.test('trackers that come and go', async (t) => {
  const trackers = [await started(t, startFakeTracker()), await started(t, startFakeTracker())];
  const client = clientOf(t, trackers);
  await trackers[0].stop();
  await t.rejects(client.ping(trackers[0].endpoint), { code: 'CONNECT_FAILED' }, 'a ping does not fail over');
  await t.rejects(client.storages('group1'), { code: 'NOT_FOUND' }, 'an answer outranks a failure');
  t.strictSame(await client.groups(), []);

  await trackers[1].stop();
  const message = new RegExp(
    trackers
      .toReversed()
      .map(({ port }) => `tracker 127.0.0.1:${port}, list groups`)
      .join('.*'),
  );
  await t.rejects(client.groups(), { name: 'FastDfsError', code: 'CONNECT_FAILED', message });

  await trackers[0].start();
  t.strictSame(await client.groups(), [], 'back to the first');
  await t.rejects(clientOf(t, []).groups(), { code: 'CONNECT_FAILED' }, 'no trackers');
});

t.test('bad replies', async (t) => {
  for (const [name, method, reply] of [
    ['an HTTP server', 'groups', Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n')],
    ['a negative length', 'groups', packet(0, '', -1)],
    ['a gigabyte', 'groups', packet(0, '', 2 ** 30)],
    ['a length past 2^53', 'parameters', packet(0, '', 2 ** 62)],
    ['no parameters', 'parameters', packet(0)],
    ['a delay that is no number', 'parameters', packet(0, 'storage_sync_file_max_delay=soon\n')],
    ['a short page', 'storageIds', packet(0, 'abc')],
    ['a page that makes no progress', 'storageIds', idPage(5, 0)],
    ['a page past the total', 'storageIds', idPage(0, 1, '1 group1 127.0.0.2\n')],
    ['billions of ids', 'storageIds', idPage(2 ** 32 - 1, 1, '1 group1 127.0.0.2\n')],
    ['fewer lines than claimed', 'storageIds', idPage(2, 2, '1 group1 127.0.0.2\n')],
    ['a line that is no id', 'storageIds', idPage(1, 1, 'one\n')],
  ]) {
    const server = await started(
      t,
      startFakeServer(() => reply),
    );
    await t.rejects(clientOf(t, [server])[method](), { code: 'BAD_REPLY', message: /^tracker 127/ }, name);
  }
});

t.test('a tracker may leave out the sync delay', async (t) => {
  const server = await started(
    t,
    startFakeServer(() => packet(0, 'use_storage_id=1\n')),
  );
  t.strictSame(await clientOf(t, [server]).parameters(), { useStorageId: true });
});

t.test('closing ends every question, without failing over', async (t) => {
  const trackers = [await started(t, startFakeTracker({ hang: true })), await started(t, startFakeTracker())];
  const client = clientOf(t, trackers);
  const outcomes = Promise.allSettled([client.groups(), client.groups()]);
  client.close();
  t.has(await outcomes, Array(2).fill({ reason: { code: 'ABORTED' } }));
  await t.rejects(client.groups(), { code: 'ABORTED' });
  t.equal(trackers[1].connections, 0);
});
