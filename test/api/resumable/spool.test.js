// Sharing the spool, uploads of earlier releases, and merges that are polled.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { acquire } from '../../../dist/api/state/lease.js';
import { digestOf } from '../../../dist/api/state/state.js';
import { apiSettings, md5, startApi } from '../../support/api.js';
import { eventually } from '../../support/client.js';
import { openEngine } from '../../support/engine.js';
import { Site } from '../../support/site.js';

const KB = 1024;

async function engineFor(t, settings, options) {
  const site = new Site(t);
  const file = site.configure({ ...apiSettings(site), ...settings });
  const engine = await openEngine(file, options);
  t.teardown(() => engine.close());
  return engine;
}

t.test('reservations, shares and the admin routes', async (t) => {
  const alice = await startApi(t, { 'edge.api.spool_size': '100KB' });
  const [bob, carol, admin] = [alice.as('bob'), alice.as('carol'), alice.as('root', 'admin')];
  function upload(client, size) {
    const data = randomBytes(size);
    const query = `fileMd5=${md5(data)}&fileName=a.bin&fileSize=${size}&totalChunks=2`;
    const put = (index) =>
      client.post(
        `/upload/chunk?${query}&chunkIndex=${index}`,
        index ? data.subarray(KB) : data.subarray(0, KB),
      );
    return { put, call: (route) => client.post(`/upload/${route}?${query}`) };
  }
  const listed = async (query = '') => (await admin.get(`/api/uploads?${query}`)).json;
  const purge = (tail) => admin.call('DELETE', `/api/uploads${tail}`);

  const [first, second, bobs, carols] = [alice, alice, bob, carol].map((client) => upload(client, 45 * KB));
  t.equal((await first.put(0)).status, 200);
  t.match(await second.put(0), { status: 507, json: { error: { message: /spool_size_per_owner/ } } });
  t.equal((await bobs.put(0)).status, 200, 'another owner still has room');
  t.match(await carols.put(0), { status: 507, json: { error: { message: /spool_size\)/ } } });
  t.strictSame((await listed()).spool, { storedBytes: 2 * KB, reservedBytes: 90 * KB, maxBytes: 100 * KB });
  const page = await listed('limit=1');
  const owners = [...page.uploads, ...(await listed(`after=${page.next}`)).uploads].map(({ owner }) => owner);
  t.strictSame(owners.sort(), ['alice', 'bob']);
  t.equal((await alice.get('/api/uploads')).status, 403);

  await first.put(1);
  t.equal((await first.call('merge')).status, 200, 'an upload that has begun can finish');
  t.equal((await second.put(0)).status, 200, 'and then gives its room back');
  await second.call('cancel');
  t.equal((await carols.put(0)).status, 200, 'as a cancel does');

  t.equal((await purge('')).status, 400);
  t.strictSame((await purge('?idleSeconds=3600')).json, { purged: 0 });
  t.strictSame((await purge('?owner=bob')).json, { purged: 1 });
  const { uploads } = await listed();
  t.match(uploads, [{ owner: 'carol', name: 'a.bin', storedBytes: KB, reservedBytes: 45 * KB }]);
  t.strictSame((await purge(`/${uploads[0].key}`)).json, { purged: 1 });
  await eventually(async () => (await listed()).spool.storedBytes === 0);
  t.equal((await upload(alice, 100 * KB).put(0)).status, 200, "an owner's only upload may take it all");
});

t.test('of uploads that begin at once, only those that fit get room', async (t) => {
  const engine = await engineFor(t, { 'edge.api.spool_size': '100KB' });
  const uploads = ['a', 'b', 'c', 'd'].map((owner) =>
    engine.upload('x', ['x', 'y'], { owner, size: 40 * KB }),
  );
  const outcomes = await Promise.all(
    uploads.map(({ put }) =>
      put(0).then(
        () => 'stored',
        ({ reason }) => reason,
      ),
    ),
  );
  t.strictSame(outcomes.sort(), ['no_space', 'no_space', 'stored', 'stored']);
  t.match(await engine.uploads.measure(), { bytes: 2, reservedBytes: 80 * KB, uploads: 2 });
  engine.clock.aheadMs = 25 * 3600_000;
  for (const { status } of uploads) await status();
  t.match(await engine.uploads.measure(), { reservedBytes: 0, uploads: 0 }, 'expiry gives it back');
});

t.test(
  'an upload that an earlier release began without a reservation can finish in a full spool',
  async (t) => {
    const engine = await engineFor(t, { 'edge.api.spool_size': '100KB' });
    const old = engine.upload('old', ['ab', 'cd']);
    await old.put(0);
    const added = (await engine.state.range('', '', 100)).filter(([key]) =>
      /^(?:reserv|share|unfinished)/.test(key),
    );
    await engine.state.commit({ expect: new Map(), write: new Map(added.map(([key]) => [key, undefined])) });
    await engine.upload('new', ['x', 'y'], { owner: 'bob', size: 100 * KB - 3 }).put(0);
    await old.put(1);
    t.equal((await old.merge()).md5, old.md5);
  },
);

t.test(
  'uploads have the keys that the first release gave them, and so resume after an upgrade',
  async (t) => {
    const alice = await startApi(t);
    const resumable = 'identifier=i&filename=a&totalSize=2&chunkSize=1&totalChunks=2&chunkNumber=1';
    const web = 'name=a&size=2&chunks=2&chunk=0&id=W&guid=g&lastModifiedDate=d';
    const none = undefined;
    const identities = {
      [`resumable?${resumable}&lastModified=5`]: ['resumable', 'i', 'a', none, 2, 1, 2, none, '5'],
      [`resumable?${resumable}&md5=${md5('')}`]: ['resumable', 'i', 'a', none, 2, 1, 2, md5(''), none],
      [`webuploader?${web}`]: ['webuploader', 'a', none, 2, 2, 'W', 'g', 'd'],
      [`webuploader?${web}&md5=${md5('')}`]: ['webuploader', 'a', none, 2, 2, md5('')],
    };
    for (const target of Object.keys(identities)) await alice.post(`/upload/${target}`, 'x');
    const { uploads } = (await alice.as('root', 'admin').get('/api/uploads')).json;
    t.strictSame(
      uploads.map(({ key }) => key).sort(),
      Object.values(identities)
        .map((identity) => digestOf('alice', ...identity))
        .sort(),
    );
  },
);

t.test('a merge that is polled', async (t) => {
  let gate;
  const engine = await engineFor(t, undefined, {
    wrap({ backend }) {
      const put = backend.put.bind(backend);
      backend.put = (...terms) => gate.then(() => put(...terms));
    },
  });
  async function merged(upload) {
    let open;
    gate = new Promise((resolve) => (open = resolve));
    await upload.putAll();
    const poll = () => engine.uploads.pollMerge(upload.key);
    t.strictSame(
      [await poll(), await poll()],
      [undefined, undefined],
      'it answers while the backend is busy',
    );
    t.equal(await engine.uploads.purge([upload.key]), 0, 'a purge leaves it alone');
    open();
    return eventually(() => poll().catch((error) => error));
  }
  const upload = engine.upload('slow', ['ab', 'cd']);
  t.equal((await merged(upload)).md5, upload.md5);
  t.match(await merged(engine.upload('false', ['ef'], { md5: md5('other') })), { reason: 'hash_mismatch' });
  t.equal(engine.mergedFiles().length, 1);
});

t.test('a merge is polled over HTTP while another process is merging', async (t) => {
  const site = new Site(t);
  const alice = await startApi(t, {}, site);
  const engine = await openEngine(site.configure(apiSettings(site)));
  t.teardown(() => engine.close());
  const query = `fileMd5=${md5('ab')}&totalChunks=1`;
  await alice.post(`/upload/chunk?${query}&chunkIndex=0`, 'ab');
  const lease = await acquire(engine.state, `merge/${engine.uploads.keyOf('alice', 'md5', md5('ab'))}`, {
    waitMs: 1000,
  });
  const poll = () => alice.post(`/upload/merge?${query}`, '', { prefer: 'respond-async' });
  const busy = { status: 202, headers: { 'retry-after': '1' }, json: { merging: true } };
  t.match([await alice.post(`/upload/merge?${query}&async=true`), await poll()], [busy, busy]);
  await lease.release();
  t.equal(await eventually(async () => (await poll()).json.md5), md5('ab'));
});
