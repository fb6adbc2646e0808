import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { EAGAIN } from '../../../dist/native/errno.js';
import { CLOSE, collect, eventually, headFor } from '../../support/client.js';
import { runCli, serveCli } from '../../support/programs.js';
import { inEveryWay, overwrite, Site } from '../../support/site.js';
import { NEEDS_NATIVE, serveTransport } from '../../support/transport.js';

/** Serves with the file calls counted. `changes` replaces some of them. */
async function watched(site, settings, changes = () => ({})) {
  const seen = { calls: 0, bytes: 0 };
  const wrapCalls = (calls) => ({
    ...calls,
    sendfile(...args) {
      const result = calls.sendfile(...args);
      seen.calls++;
      seen.bytes += Math.max(0, result);
      return result;
    },
    ...changes(calls),
  });
  return { seen, edge: await serveTransport(site, { settings, wrapCalls }) };
}

inEveryWay(t, 'large bodies arrive whole, at a slow reader too', async (t, settings) => {
  const site = new Site(t);
  const edge = await site.serve(settings);
  const data = randomBytes(12_345_678);
  for (const { id } of [site.add({ data }), site.pack({ data })]) {
    const response = await edge.open(id);
    await sleep(100);
    t.ok((await collect(response)).body.equals(data));
    t.ok(
      (await edge.get(id, { range: 'bytes=1000001-3500000' })).body.equals(
        data.subarray(1_000_001, 3_500_001),
      ),
    );
  }
});

inEveryWay(t, 'stray bytes after a request to close do not cut its reply short', async (t, settings) => {
  const site = new Site(t);
  const file = site.add({ data: Buffer.alloc(500_000, 'a') });
  const { socket, closed } = (await site.serve(settings)).connect();
  socket.pause().write(headFor(file.id, CLOSE));
  await sleep(200);
  socket.write('\r\n');
  await sleep(100);
  socket.resume();
  t.equal((await closed).split('\r\n\r\n')[1].length, file.data.length);
});

t.test('large files leave by sendfile, and a full socket is not polled', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  const { edge, seen } = await watched(site);
  await edge.get(site.add({ data: randomBytes(500_000) }).id);
  t.ok(seen.bytes > 490_000);

  const response = await edge.open(site.addSparse(2 ** 30).id);
  await eventually(async () => {
    const { calls } = seen;
    await sleep(500);
    return seen.calls === calls;
  });
  t.ok(seen.calls < 200, `${seen.calls} calls filled the socket`);
  response.destroy();
});

inEveryWay(t, "a stalled download of a slot never shows the slot's next owner", async (t, settings) => {
  const site = new Site(t);
  const edge = await site.serve(settings);
  for (const size of [20_000, 300_000, 1_000_000]) {
    const file = site.pack({ data: Buffer.alloc(size) });
    const { socket, closed } = edge.connect();
    socket.pause().write(headFor(file.id, CLOSE));
    await sleep(200);
    file.free();
    overwrite(file.path, fs.statSync(file.path).size - size, Buffer.alloc(size, 'private'));
    socket.resume();
    t.match(await closed, /^HTTP\/1.1 200/);
    t.notOk((await closed).includes('private'), `${size} bytes`);
  }
});

t.test('while one file waits for the disk, others are served', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  const [cold, hot] = [
    site.add({ data: randomBytes(3_000_000) }),
    site.add({ data: randomBytes(3_000_000) }),
  ];
  const isCold = (fd) => fs.fstatSync(fd).ino === fs.statSync(cold.path).ino;
  let diskAnswers;
  const disk = new Promise((resolve) => (diskAnswers = resolve));
  const { edge, seen } = await watched(site, {}, (calls) => ({
    readCached: (fd, ...rest) => (isCold(fd) ? -EAGAIN : calls.readCached(fd, ...rest)),
    pageIn: async (fd, ...rest) => (isCold(fd) && (await disk), calls.pageIn(fd, ...rest)),
  }));
  await edge.head(hot.id);
  const waiting = edge.get(cold.id);
  t.ok((await edge.get(hot.id)).body.equals(hot.data));
  t.ok(seen.bytes <= 3_000_000, 'nothing of the cold file was asked of sendfile');
  diskAnswers();
  t.ok((await waiting).body.equals(cold.data));
});

t.test(
  'pages that were just sent are not tested again, and all others are',
  { ...NEEDS_NATIVE },
  async (t) => {
    const site = new Site(t);
    const [film, other] = [
      site.add({ data: randomBytes(900_000) }),
      site.add({ data: randomBytes(900_000) }),
    ];
    let probes = 0;
    const { edge } = await watched(site, { 'edge.cache_open_files': 0 }, (calls) => ({
      readCached: (...args) => (probes++, calls.readCached(...args)),
      read: (...args) => (probes++, calls.read(...args)),
    }));
    const isTested = async ({ id }, range) => {
      probes = 0;
      await edge.get(id, { range });
      return probes > 0;
    };
    await edge.head(film.id);
    t.ok(await isTested(film, 'bytes=100000-299999'), 'a HEAD has read nothing');
    t.notOk(await isTested(film, 'bytes=150000-299999'));
    t.ok(await isTested(other, 'bytes=150000-299999'));
    t.ok(await isTested(film, 'bytes=150000-300000'));
    t.ok(await isTested(film, 'bytes=149999-300000'));
  },
);

t.test('both ways of opening a file give it the same validators', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  const { id } = site.add({ appender: true });
  const etags = new Set();
  for (const sendfile of [true, false]) {
    const edge = await site.serve({ 'edge.sendfile': sendfile, 'edge.cache_size': 0 });
    for (let i = 0; i < 3; i++) etags.add((await edge.head(id)).headers.etag);
  }
  t.equal(etags.size, 1);
});

t.test('a sendfile that fails part of the way is finished by copying', { ...NEEDS_NATIVE }, async (t) => {
  const { EINVAL, EIO } = os.constants.errno;
  for (const [errno, goodCalls] of [
    [EINVAL, 0],
    [EINVAL, 2],
    [EIO, 1],
  ]) {
    const site = new Site(t);
    const file = site.add({ data: randomBytes(5_000_000) });
    let made = 0;
    const { edge } = await watched(site, {}, (calls) => ({
      sendfile: (...args) => (made++ < goodCalls ? calls.sendfile(...args) : -errno),
    }));
    for (let i = 0; i < 2; i++) t.ok((await edge.get(file.id)).body.equals(file.data));
    if (errno !== EINVAL) continue;
    t.equal(made, goodCalls + 1, 'a call that was refused is not made again');
    t.match(edge.logged, [/sendfile gave EINVAL. From now on: .* without sendfile/]);
  }
});

t.test('the log and check say which sockets and calls are in use', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  site.add();
  site.configure();
  await serveCli(site);
  const { stdout } = await runCli(site, ['check', '-c', site.conf]);
  for (const line of [/sockets: native/, /store0: .*opens.*; sendfile/, /store1: no file to try yet/]) {
    t.ok(await site.logged(line));
    t.match(stdout, line);
  }
});

t.test("where koffi cannot load, Node's sockets take over", { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  const file = site.add({ data: randomBytes(1_000_000) });
  site.configure();
  await serveCli(site, ['--workers', '1'], { env: { NODE_OPTIONS: '--no-addons' } }).then(async (edge) => {
    t.ok((await edge.get(file.id)).body.equals(file.data));
  });
  t.ok(await site.logged(/Node's, and no sendfile, because the optional package koffi did not load/));
});
