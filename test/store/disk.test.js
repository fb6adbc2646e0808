// Kernels and disks are played by wrapping the real file calls.
import { randomBytes } from 'node:crypto';
import os from 'node:os';
import t from 'tap';
import { eventually } from '../support/client.js';
import { mint, Site } from '../support/site.js';
import { NEEDS_NATIVE, serveTransport } from '../support/transport.js';

const { ENOSYS, EOPNOTSUPP, EPERM } = os.constants.errno;
const NO_CACHES = { 'edge.cache_size': 0, 'edge.cache_open_files': 0 };
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** `kernel` may be changed while it serves. `kernel.waiting` counts the calls on the event loop that may wait. */
async function serveOn(t, kernel) {
  const site = new Site(t);
  Object.assign(kernel, { waiting: 0, blocks: 0 });
  const mayWait =
    (call) =>
    (...args) => {
      kernel.waiting++;
      if (kernel.delayMs) block(kernel.delayMs);
      if (kernel.readsDisk) kernel.blocks++;
      return call(...args);
    };
  const wrapCalls = (calls) => ({
    ...calls,
    // Played too, since the file system under the test may refuse the real ones.
    openCached: (...args) => (kernel.refusal ? -kernel.refusal : calls.open(...args)),
    readCached: (...args) => (kernel.refusal ? -kernel.refusal : calls.read(...args)),
    open: mayWait(calls.open),
    read: mayWait(calls.read),
    blocksRead: () => kernel.blocks,
  });
  const edge = await serveTransport(site, { settings: NO_CACHES, wrapCalls });
  const files = [3000, 300_000].map((size) => site.add({ data: randomBytes(size) }));
  const fetchAll = async () => {
    for (const { id, data } of files)
      if (!(await edge.get(id)).body.equals(data)) t.fail(`wrong bytes for ${id}`);
  };
  await fetchAll();
  return { edge, fetchAll };
}

t.test('a kernel without openat2 and preadv2 is read on the event loop', { ...NEEDS_NATIVE }, async (t) => {
  const kernel = { refusal: ENOSYS };
  const { edge, fetchAll } = await serveOn(t, kernel);
  kernel.waiting = 0;
  await fetchAll();
  t.ok(kernel.waiting >= 4, 'both opens and both reads');
  t.notMatch(edge.logged.join(), 'From now on', 'the probe had found it out');
});

t.test('misses leave the threads even if no file has been found yet', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  const seen = [];
  const wrapCalls = (calls) => ({
    ...calls,
    openCached: (path, flags) => (seen.push(path), calls.open(path, flags)),
  });
  const edge = await serveTransport(site, { wrapCalls });
  const [first, second] = [mint(), mint()];
  for (const { id } of [first, second]) t.equal((await edge.get(id)).status, 404);
  t.ok(seen.includes(site.pathOf(second.id)));
  const file = site.add({ data: randomBytes(300_000) });
  t.ok((await edge.get(file.id)).body.equals(file.data));
  t.ok(edge.completed.at(-1).reply.body[0].file.pages, 'and the first file still settles the other calls');
});

for (const [name, refusal] of Object.entries({ ENOSYS, EOPNOTSUPP, EPERM })) {
  t.test(`calls that give ${name} only later are given up`, { ...NEEDS_NATIVE }, async (t) => {
    const kernel = {};
    const { edge, fetchAll } = await serveOn(t, kernel);
    t.equal(kernel.waiting, 0, 'until then, nothing on the event loop can wait');
    kernel.refusal = refusal;
    await fetchAll();
    await fetchAll();
    t.match(
      edge.logged.join('\n'),
      /openat2 gave E\w+\. From now on: timed opens.*\n.*preadv2 gave .* timed reads/,
    );
    t.ok(kernel.waiting > 0);
  });
}

t.test('a disk that turns slow moves to threads, and comes back', { ...NEEDS_NATIVE }, async (t) => {
  const kernel = { refusal: ENOSYS };
  const { edge, fetchAll } = await serveOn(t, kernel);
  await eventually(async () => ((kernel.waiting = 0), await fetchAll(), kernel.waiting > 0));
  Object.assign(kernel, { delayMs: 12, readsDisk: true, waiting: 0 });
  for (let i = 0; i < 3; i++) await fetchAll();
  t.ok(kernel.waiting <= 2, `the event loop waited ${kernel.waiting} times, and not 12`);
  t.match(edge.logged.join(), /held up this worker for \d+ ms/);

  Object.assign(kernel, { delayMs: 0, readsDisk: false, waiting: 0 });
  t.ok(await eventually(async () => (await fetchAll(), kernel.waiting > 0)));
});
