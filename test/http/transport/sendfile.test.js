import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { EAGAIN, loadKernel } from '../../../dist/native/kernel.js';
import { CLOSE, collect, eventually, headFor } from '../../support/client.js';
import { serveCli } from '../../support/programs.js';
import { inEveryWay, overwrite, Site } from '../../support/site.js';
import { serveTransport } from '../../support/transport.js';

const { whyNot } = await loadKernel(true);
// CI must not pass with the native part quietly missing.
const NEEDS_NATIVE = { skip: !process.env.CI && whyNot };

/** Serves with the kernel's calls counted. `changes` replaces some of them. */
async function watched(site, settings, changes = () => ({})) {
  const seen = { calls: 0, bytes: 0, pagedIn: 0 };
  const wrapKernel = (kernel) => ({
    ...kernel,
    sendfile(...args) {
      const result = kernel.sendfile(...args);
      seen.calls++;
      seen.bytes += Math.max(0, result);
      return result;
    },
    pageIn: (...args) => (seen.pagedIn++, kernel.pageIn(...args)),
    ...changes(kernel),
  });
  return { seen, edge: await serveTransport(site, { settings, wrapKernel }) };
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
  const { edge, seen } = await watched(site, {}, (kernel) => ({
    readCached: (fd, ...rest) => (isCold(fd) ? -EAGAIN : kernel.readCached(fd, ...rest)),
    pageIn: async (fd, ...rest) => (isCold(fd) && (await disk), kernel.pageIn(fd, ...rest)),
  }));
  const waiting = edge.get(cold.id);
  t.ok((await edge.get(hot.id)).body.equals(hot.data));
  t.ok(seen.bytes <= 3_000_000, 'nothing of the cold file was asked of sendfile');
  diskAnswers();
  t.ok((await waiting).body.equals(cold.data));
});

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

t.test('the log says how files are sent', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  site.configure();
  await serveCli(site);
  t.ok(await site.logged(/sent with sendfile/));
});

t.test('where koffi cannot load, buffered reads take over', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  const file = site.add({ data: randomBytes(1_000_000) });
  site.configure();
  await serveCli(site, ['--workers', '1'], { env: { NODE_OPTIONS: '--no-addons' } }).then(async (edge) => {
    t.ok((await edge.get(file.id)).body.equals(file.data));
  });
  t.ok(await site.logged(/buffered reads, because the optional package koffi did not load/));
});
