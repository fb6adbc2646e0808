import os from 'node:os';
import t from 'tap';
import { eventually, freePort } from '../support/client.js';
import {
  GATEWAY,
  REPLICA,
  SELF,
  SOURCE,
  STRANGER,
  skipWithoutLoopbackRange,
  startGroup,
  startPeer,
} from '../support/cluster.js';
import { serveCli } from '../support/programs.js';
import { mint } from '../support/site.js';

if (skipWithoutLoopbackRange) t.plan(0, skipWithoutLoopbackRange);
t.jobs = 8;

const NO_TRACKER = { tracker_server: undefined, load_fdfs_parameters_from_tracker: false };
const hasIpv6 = Object.values(os.networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

t.test('a stranger is never dialled or redirected to, in any mode', async (t) => {
  const { stranger, serve } = await startGroup(t);
  const { id } = stranger.upload();
  for (const settings of [{}, { 'edge.fallback': 'always' }, GATEWAY]) {
    for (const mode of ['proxy', 'redirect']) {
      const edge = await serve({
        ...settings,
        response_mode: mode,
        'edge.address_map': `127.0.0.77=${STRANGER}`,
      });
      for (const target of [id, stranger.upload({ source: '127.0.0.77' }).id]) {
        const { status, headers } = await edge.get(target);
        t.ok(status === 404 || (status === 302 && !headers.location.includes(STRANGER)));
      }
      await edge.close(0);
    }
  }
  t.equal(stranger.peer.connections + stranger.daemon.connections, 0);
});

t.test(
  'a member that has just joined is found at once, and strangers cannot flood the tracker',
  async (t) => {
    const { site, tracker, stranger, settings } = await startGroup(t);
    site.configure(settings);
    const edge = await serveCli(site, ['--workers', '3']);
    tracker.groups.group1.push(stranger.listing);
    t.equal((await edge.get(stranger.upload().id)).status, 200);

    const surveys = () => tracker.requests.filter(({ command }) => command === 91).length;
    const before = surveys();
    await Promise.all(Array.from({ length: 200 }, () => edge.get(mint({ source: '127.0.0.88' }).id)));
    t.ok(surveys() - before < 10);
    t.equal(tracker.connections, 1, 'three workers share one connection');
  },
);

t.test('a silent tracker holds up neither the start nor local files', async (t) => {
  const { site, tracker, source, serve } = await startGroup(t);
  tracker.hang = true;
  const edge = await serve();
  const file = source.upload();
  const waiting = edge.get(file.id);
  t.equal((await edge.get(site.add().id)).status, 200);
  t.has(await waiting, { status: 503, headers: { 'retry-after': '2' } });
  tracker.hang = false;
  await eventually(async () => (await edge.get(file.id)).status === 200);
});

t.test('the second tracker answers when the first is down', async (t) => {
  const { source, settings, serve } = await startGroup(t);
  const edge = await serve({ tracker_server: [`127.0.0.1:${await freePort()}`, settings.tracker_server] });
  t.equal((await edge.get(source.upload().id)).status, 200);
});

t.test('storage ids from the tracker, with a dead first address', async (t) => {
  const { tracker, self, source, serve } = await startGroup(t);
  tracker.storageIds = [`100001 group1 ${SELF}`, `100002 group1 127.0.0.50,${SOURCE}`];
  Object.assign(self.listing, { id: '100001' });
  Object.assign(source.listing, { id: '100002' });
  const edge = await serve();
  t.equal((await edge.get(source.upload({ source: 100002 }).id)).status, 200);
  for (const id of [100001, 100009]) t.equal((await edge.get(source.upload({ source: id }).id)).status, 404);
  t.equal(source.peer.requests.length, 1);
});

t.test('storage ids from a file, with no tracker', async (t) => {
  const { site, source, replica, serve } = await startGroup(t);
  site.write('storage_ids.conf', `1 group1 ${SELF}\n2 group1 ${SOURCE}\n3 group1 ${REPLICA}\n`);
  await source.stop();
  const edge = await serve({ ...NO_TRACKER, use_storage_id: true });
  t.equal((await edge.get(replica.upload({ source: 2 }).id)).status, 200);
});

t.test('edge.address_map can give another port of this machine', async (t) => {
  const { site, serve } = await startGroup(t);
  for (const host of hasIpv6 ? ['127.0.0.1', 'localhost', '[::1]'] : ['127.0.0.1']) {
    const port = await freePort();
    const peer = await startPeer(site, host.replace(/[[\]]/g, ''), port);
    const file = mint({ source: SOURCE });
    peer.files.set(file.id, file.data);
    for (const settings of [{}, GATEWAY]) {
      const edge = await serve({ ...settings, 'edge.address_map': `${SOURCE}=${host}:${port}` });
      t.strictSame((await edge.get(file.id)).body, file.data, host);
      await edge.close(0);
    }
  }
});

t.test('a peer listed by name is the source whose address it has', async (t) => {
  const { site, serve } = await startGroup(t);
  const port = await freePort();
  const peer = await startPeer(site, '127.0.0.1', port);
  const file = mint({ source: '127.0.0.1' });
  peer.files.set(file.id, file.data);
  t.strictSame(
    (await (await serve({ ...NO_TRACKER, 'edge.peers': `localhost:${port}` })).get(file.id)).body,
    file.data,
  );
});

t.test('a source that is mapped to this node is this node', async (t) => {
  const { site, source, serve } = await startGroup(t);
  const edge = await serve({ 'edge.address_map': `127.0.0.77=${SELF}` });
  t.equal((await edge.get(source.upload({ source: '127.0.0.77' }).id)).status, 404);
  await site.logged(/this node is its source/);
});

t.test("a gateway may share a member's machine", async (t) => {
  const { port, source, serve } = await startGroup(t);
  const edge = await serve({ ...GATEWAY, 'edge.listen': `${SOURCE}:0`, 'edge.peer_port': port });
  t.equal((await edge.get(source.upload().id)).status, 200);
});

t.test('a tracker that has lost its data does not empty the group', async (t) => {
  const { tracker, source, serve } = await startGroup(t);
  const edge = await serve();
  await edge.get(source.upload().id);
  tracker.groups = {};
  await edge.get(mint({ source: STRANGER }).id); // Prompts a refresh.
  t.equal((await edge.get(source.upload().id)).status, 200);
});

t.test('a request to a peer has the URL form of our own settings', async (t) => {
  const { source, serve } = await startGroup(t);
  const { id } = source.upload();
  await (await serve({ url_have_group_name: false })).get(id.slice('group1/'.length));
  t.equal(source.peer.requests[0].url.pathname, id.slice('group1'.length));
});
