import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import t from 'tap';
import { isDiskFull } from '../../../dist/util/files.js';
import { eventually } from '../../support/client.js';
import { packet, RELEASES, startFakeCluster, startFakeStorage } from '../../support/fake-fastdfs.js';
import { launch } from '../../support/programs.js';
import { startS3 } from '../../support/s3.js';
import { mint, Site } from '../../support/site.js';
import { backendOf, checkBackend, content, holdingDeleteOf, LARGE, object, readAll, SMALL } from './cases.js';

const LOCAL = { 'edge.api.backend': 'local' };
const filesIn = (directory) =>
  fs.readdirSync(directory, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());

/** Content that stops after its last chunk, until `resume()`. */
function stalled(data) {
  const gate = {};
  const resumed = new Promise((resolve) => (gate.resume = resolve));
  return { ...gate, content: content(data, { finish: () => resumed }) };
}

t.test('local', async (t) => {
  const site = new Site(t);
  const backends = [await backendOf(site, LOCAL), await backendOf(site, LOCAL)];
  const [backend] = backends;
  await checkBackend(t, backends, () => filesIn(site.dir).length);

  await t.test('it writes the real layout, to each store path in turn', async (t) => {
    const ids = [];
    for (let count = 0; count < 2; count++)
      ids.push(await backend.put(content('hello'), object('txt', { w: '1', h: '2' })));
    t.strictSame(ids.map((id) => id.split('/')[1]).sort(), ['M00', 'M01']);
    t.equal(fs.readFileSync(`${site.pathOf(ids[0])}-m`, 'latin1'), 'h\x022\x01w\x021');
    t.equal(String((await (await site.serve()).get(ids[0])).body), 'hello');
    await backend.delete(ids[0]);
    t.notOk(fs.existsSync(`${site.pathOf(ids[0])}-m`));
  });

  await t.test('a packed file can be read and described, but not deleted', async (t) => {
    const { id, data, free } = site.pack();
    await backend.setMetadata(id, new Map([['a', 'b']]), 'merge');
    await t.rejects(backend.delete(id), { reason: 'unsupported' });
    t.same([await readAll(backend, id), [...(await backend.metadata(id))]], [data, [['a', 'b']]]);
    free();
    await t.rejects(backend.info(id), { reason: 'not_found' });
  });

  await t.test(
    'a full disk is no_space',
    { skip: !fs.existsSync('/dev/full') && 'needs /dev/full' },
    async (t) => {
      const full = await fs.promises.writeFile('/dev/full', 'x').catch((error) => error);
      t.ok(isDiskFull(full));
      const id = await backend.put(content('x'), object());
      const before = filesIn(site.dir).length;
      for (const call of ['writeFile', 'mkdir']) {
        const { restore } = t.capture(fs.promises, call, () => Promise.reject(full));
        await t.rejects(backend.put(content(SMALL), object()), { reason: 'no_space' }, call);
        if (call === 'mkdir') await backend.delete(id);
        restore();
      }
      t.equal(filesIn(site.dir).length, before - 1, 'nothing is left, and a delete still works');
    },
  );
});

t.test(
  "local: a live process's lock and temporary file are respected, and a dead one's are not",
  async (t) => {
    const site = new Site(t);
    const { id } = site.add({ data: 'a', appender: true });
    const dist = (file) => JSON.stringify(new URL(`../../../dist/${file}`, import.meta.url));
    const script = `
    import { StoreWriter } from ${dist('api/backend/local-writer.js')};
    import { parseFileId } from ${dist('fastdfs/file-id.js')};
    const writer = new StoreWriter('group1', 'store0');
    writer.exclusively(parseFileId('${id}'), () => writer.add(process.stdin, { extension: '' }));`;
    const run = launch(site, process.execPath, ['--input-type=module', '-e', script], { cwd: site.dir });
    const incoming = path.join(site.dir, 'store0/data/.incoming');
    await eventually(
      () => fs.existsSync(incoming) && filesIn(incoming).length === 1,
      () => run.stderr,
    );

    const backend = await backendOf(site, LOCAL);
    const appended = backend.append(id, content('b'));
    await eventually(
      () => fs.readdirSync(incoming).length === 4,
      () => 'a second temporary file, and a claim',
    );
    t.equal(String(await readAll(backend, id)), 'a');
    await run.kill();
    await appended;
    t.equal(String(await readAll(backend, id)), 'ab');

    await backendOf(site, LOCAL);
    await t.resolves(
      eventually(() => fs.readdirSync(incoming).length === 0),
      'a restart sweeps up',
    );
  },
);

async function onFakes(t, settings, options) {
  const site = new Site(t);
  const cluster = await startFakeCluster(t, options);
  const open = () => backendOf(site, { tracker_server: cluster.address, ...settings });
  const sent = (command) => cluster.storage.requests.filter((request) => request.command === command).length;
  return { ...cluster, open, sent, backend: await open() };
}

t.test('fastdfs', async (t) => {
  const { backend, open, storage } = await onFakes(t);
  await checkBackend(t, [backend, await open()], () => storage.files.size + storage.metadata.size);
});

t.test('fastdfs: every release, through the address map, in the chosen group', async (t) => {
  for (const release of Object.keys(RELEASES)) {
    const settings = { 'edge.address_map': '127.0.0.77=127.0.0.1:8080', 'edge.api.group': 'group2' };
    const { backend, tracker, storage } = await onFakes(t, settings, { release });
    tracker.groups = { group1: [], group2: [{ host: '127.0.0.77', port: storage.port }] };
    storage.group = 'group2';
    t.equal(String(await readAll(backend, await backend.put(content(release), object()))), release);
  }
});

t.test('fastdfs: a replica that lags, or is dead, fails nothing', async (t) => {
  const { backend, tracker } = await onFakes(t);
  const replica = await startFakeStorage({ host: '127.0.0.2' });
  t.teardown(replica.stop);
  tracker.groups.group1.push({ host: replica.host, port: replica.port });
  for (const state of ['lagging', 'lagging', 'dead', 'dead']) {
    if (state === 'dead') await replica.stop();
    const id = await backend.put(content(LARGE), object('bin', { state }));
    t.equal((await backend.metadata(id)).get('state'), state);
    for (let turn = 0; turn < 2; turn++) t.ok(LARGE.equals(await readAll(backend, id)));
  }
});

t.test('fastdfs: a daemon at max_connections fails no upload while another is free', async (t) => {
  const { backend, tracker, storage } = await onFakes(t);
  const full = net.createServer((socket) => socket.destroy()).listen(0, '127.0.0.2');
  await once(full, 'listening');
  t.teardown(() => void full.close());
  const [free] = tracker.groups.group1;
  tracker.groups.group1 = [{ host: '127.0.0.2', port: full.address().port }, free];
  // As with `store_server = 1`, the tracker offers only its first member.
  tracker.intercept = () => void (tracker.turn = 0);
  for (const data of [SMALL, LARGE])
    t.ok(
      storage.files
        .get(await backend.put(content(data), object('bin', { a: 'b' })))
        .equals(Buffer.from(data)),
    );

  free.state = 'OFFLINE';
  await t.rejects(backend.put(content(SMALL), object()), {
    reason: 'backend_failed',
    message: /max_connections/,
  });
});

t.test('fastdfs: trouble in the cluster', async (t) => {
  const { backend, tracker, storage, sent } = await onFakes(t);
  const put = (data = SMALL) => backend.put(content(data), object('bin', { a: 'b' }));

  storage.intercept = ({ command }) => (command === 13 ? packet(28) : undefined);
  await t.rejects(put(), { reason: 'no_space' });
  t.equal(storage.files.size, 0, 'a file that could not get its metadata is deleted');

  storage.intercept = ({ command }, socket) => (command === 11 ? (socket.destroy(), false) : undefined);
  await t.rejects(put(), { reason: 'backend_failed', message: /may have been made/ });
  t.equal(sent(11), 2, 'an upload with no answer is not sent again');

  // As after a firewall forgot them, the pooled connections fail only when they are used.
  storage.intercept = undefined;
  await put(LARGE);
  const stale = new Set(storage.sockets);
  storage.intercept = (_, socket) => (stale.has(socket) ? (socket.resetAndDestroy(), false) : undefined);
  await t.resolves(put(LARGE), 'stale connections fail nothing');
  t.equal(sent(11), 4);

  const [id] = storage.files.keys();
  await backend.putSlave(id, '_s', content('x'), object());
  await t.rejects(backend.putSlave(id, '_s', content(LARGE), object()), { reason: 'conflict' });
  await t.rejects(backend.append(mint({ appender: true }).id, content(LARGE)), { reason: 'not_found' });
  const refusable = storage.requests.filter(({ command }) => command === 21 || command === 24);
  t.ok(
    refusable.every(({ body }) => body.length < 100),
    'a daemon gets no content that it would refuse',
  );

  tracker.groups.group1[0].state = 'OFFLINE';
  await t.rejects(backend.info(id), { reason: 'backend_failed', message: /no active storage server/ });
  await t.rejects(put(), { reason: 'backend_failed', message: /no active storage server/ });
  tracker.intercept = () => packet(28);
  await t.rejects(put(), { reason: 'no_space' });
});

t.test('fastdfs: an upload to a trunk slot that is still occupied may be sent again', async (t) => {
  const { backend, storage } = await onFakes(t);
  storage.intercept = ({ command }) => (command === 11 ? packet(17) : undefined);
  await t.rejects(backend.put(content(SMALL), object()), { status: 503, message: /trunk slot/ });
});

t.test('fastdfs: an append is refused where an upload would be, for lack of room', async (t) => {
  const { backend, tracker, sent } = await onFakes(t);
  const id = await backend.putAppender(content('a'), object());
  tracker.intercept = ({ command }) => (command === 104 ? packet(28) : undefined);
  await t.rejects(backend.append(id, content('b')), { reason: 'no_space' });
  t.equal(sent(24), 0);
});

t.test('fastdfs: a refusal in mid-upload ends it, though the sender is silent', async (t) => {
  const { backend, storage } = await onFakes(t);
  const result = backend.put(stalled(LARGE).content, object());
  const socket = await eventually(() => [...storage.sockets].find(({ bytesRead }) => bytesRead > 0));
  socket.write(packet(28));
  await t.rejects(result, { reason: 'no_space' });
  await t.resolves(
    eventually(() => storage.sockets.size === 0),
    'the connection is not used again',
  );
});

t.test('fastdfs: a daemon that refuses is sent nothing that it could take for a request', async (t) => {
  const { backend, tracker, storage } = await onFakes(t);
  const { id } = mint();
  const data = holdingDeleteOf(id);
  const stored = await backend.put(content(data), object());
  t.ok(storage.files.get(stored).equals(data), 'one that accepts gets all of it');

  const daemon = net.createServer();
  await once(daemon.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => daemon.close());
  tracker.groups.group1[0].port = daemon.address().port;
  for (const [kilobytes, size, chunkBytes] of [
    [64, 100_000, 65_536],
    [128, 1_000_000, 65_536],
    [256, 300_000, 65_536],
    [256, 1_000_000, 100],
    [512, 1_000_000, 65_536],
    [512, 1_000_000, 99],
  ]) {
    const buffSize = kilobytes * 1024;
    const result = backend.put(content(holdingDeleteOf(id, buffSize, size), { chunkBytes }), object());
    const [socket] = await once(daemon, 'connection');
    const closed = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
    await once(socket, 'data');
    const pingBytes = socket.bytesRead;
    const received = () => socket.bytesRead - pingBytes;
    socket.on('data', ({ length }) => {
      if (received() >= buffSize && received() - length < buffSize) socket.write(packet(28));
    });
    socket.write(packet(0));
    await t.rejects(result, { reason: 'no_space' });
    await closed;
    t.equal(received(), buffSize, `${size} bytes in chunks of ${chunkBytes}, judged at ${kilobytes} KB`);
  }
});

t.test('fastdfs: slow uploads hold up nothing else, and keep their connections alive', async (t) => {
  const { backend, storage } = await onFakes(t, { network_timeout: 5 });
  const data = LARGE.subarray(0, 600_000);
  const senders = Array.from({ length: 33 }, () => stalled(data));
  const uploads = senders.map(({ content }) => backend.put(content, object()));
  await eventually(() => storage.sockets.size === 32);
  const [socket] = storage.sockets;

  const id = await backend.put(content(SMALL), object('bin', { a: 'b' }));
  t.same(await readAll(backend, id), SMALL);
  await backend.delete(id);
  await t.resolves(
    eventually(() => socket.bytesRead > 25 + 9 * 65_536 - 1024),
    'a byte of the reserve arrives',
  );

  for (const { resume } of senders) resume();
  t.ok((await Promise.all(uploads)).every((id) => storage.files.get(id).equals(data)));
});

t.test('with S3 configured, the setting says where new files go, and each id is followed', async (t) => {
  const { settings } = await startS3(t);
  const { address } = await startFakeCluster(t);
  const site = new Site(t);
  const open = (name, tracker_server) =>
    backendOf(site, { ...settings, 'edge.s3.public': true, 'edge.api.backend': name, tracker_server });
  const [fastdfs, hybrid, s3] = [
    await open('fastdfs', address),
    await open('hybrid', address),
    await open('s3', address),
  ];
  const local = await open('local');
  const ids = await Promise.all(
    [fastdfs, hybrid, s3, local].map((backend) => backend.put(content('x'), object())),
  );
  t.match(ids, [/^group1\//, /^s3:/, /^s3:/, /^group1\//]);
  for (const [backend, id] of [
    [hybrid, ids[0]],
    [fastdfs, ids[1]],
    [local, ids[2]],
  ]) {
    t.equal(String(await readAll(backend, id)), 'x');
  }
  await t.rejects(s3.info(ids[0]), { reason: 'no_backend' });
  await t.rejects(
    (await open('hybrid')).delete(ids[3]),
    { reason: 'no_backend' },
    'only local writes to a store',
  );
});
