// Downloads whose visitors do not read hold a bounded number of responses, and still arrive whole.
// The bound belongs to the process, so these tests run one at a time.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { Download } from '../../dist/cluster/fetch/download.js';
import { signLink } from '../../dist/index.js';
import { collect, eventually } from '../support/client.js';
import { GATEWAY, PEER_MODIFIED, skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { SECRET } from '../support/site.js';

if (skipWithoutLoopbackRange) t.plan(0, skipWithoutLoopbackRange);

const LIMIT = 128;
const OVER_LIMIT = LIMIT + 20;
const data = randomBytes(1_000_000);

const isWhole = ({ complete, body }, expected = data) => complete && body.equals(expected);
const rangesAsked = ({ requests }) => requests.flatMap(({ headers }) => headers.range ?? []);
const wasProbed = ({ requests }) => requests.some(({ url }) => url.pathname === '/status.html');

/** Visitors come over a Unix socket, whose buffers hold 200 KB where those of TCP hold megabytes. */
async function start(t, settings) {
  const group = await startGroup(t);
  const { site, port, source } = group;
  const edge = await group.serve({
    'edge.listen': `unix:${site.dir}/edge.sock`,
    'edge.peer_port': port,
    ...settings,
  });
  const stall = async (target, count) => {
    const responses = [];
    while (responses.length < count) responses.push(await edge.open(target));
    site.cleanups.push(() => responses.forEach((response) => response.destroy()));
    return responses;
  };
  const filler = source.upload({ data });
  /** Stalls enough downloads to suspend every earlier one. */
  const crowd = () => stall(filler.id, OVER_LIMIT);
  return { ...group, edge, stall, crowd };
}

/** Keeps back the last byte of each answer, so that it stays open until the function that this returns is called. */
function keepOpen(peer) {
  const responses = [];
  peer.respond = (response) => {
    response.writeHead(200, { 'content-length': data.length, 'last-modified': PEER_MODIFIED });
    response.write(data.subarray(0, -1));
    responses.push(response);
  };
  return () => responses.forEach((response) => response.end(data.subarray(-1)));
}

for (const [way, settings] of Object.entries({ 'from a peer': {}, 'from another group': GATEWAY })) {
  t.test(`stalled downloads keep a bounded number of connections, ${way}`, async (t) => {
    const { source, edge, crowd } = await start(t, settings);
    const finish = keepOpen(source.peer);
    const stalled = await crowd();
    await eventually(() => source.peer.open <= LIMIT);
    source.peer.respond = undefined;
    t.ok(isWhole(await edge.get(source.upload({ data }).id)), 'a new fetch succeeds');

    finish();
    t.ok((await Promise.all(stalled.map(collect))).every((reply) => isWhole(reply)));
    t.ok(rangesAsked(source.peer).length >= OVER_LIMIT - LIMIT);
  });
}

t.test('up to the limit, no download is asked for twice', async (t) => {
  const { source, stall } = await start(t);
  const { id } = source.upload({ data });
  for (const response of await stall(id, LIMIT)) response.destroy();
  const stalled = await stall(id, LIMIT);
  t.ok((await Promise.all(stalled.map(collect))).every((reply) => isWhole(reply)));
  t.strictSame(rangesAsked(source.peer), [], 'and visitors who have left do not count');
});

t.test('more suspended downloads than a daemon can queue all go on at once', async (t) => {
  const { source, stall } = await start(t);
  await source.peer.stop();
  const part = data.subarray(0, 600_000);
  const stalled = await stall(source.upload({ data: part }).id, LIMIT + 320);
  t.ok((await Promise.all(stalled.map(collect))).every((reply) => isWhole(reply, part)));
});

t.test('a suspended download goes on in a few ranges that grow', async (t) => {
  const { source, edge, crowd } = await start(t);
  const file = source.upload({ data: randomBytes(6_000_000) });
  const response = await edge.open(file.id);
  await crowd();
  t.ok(isWhole(await collect(response), file.data));
  const lengths = rangesAsked(source.peer).map((range) => {
    const [first, last] = range.match(/\d+/g).map(Number);
    return last + 1 - first;
  });
  t.strictSame(lengths.slice(0, -1), [64 * 1024, 256 * 1024, 1280 * 1024]);
  t.notOk(wasProbed(source.peer), 'the route is not suspected');
});

t.test('a range, a trunk slot and a growing appender go on at the right byte', async (t) => {
  const { site, source, edge, crowd } = await start(t);
  const slot = source.upload({ data, slot: { trunkId: 1, offset: 0, allocated: 24 + data.length } });
  // An appender that was last written just now has no ETag.
  const appender = source.upload({ data, appender: true });
  source.daemon.modifiedAt = Math.floor(Date.now() / 1000);
  await source.peer.stop();
  const growing = await edge.open(appender.id);
  t.equal(growing.headers.etag, undefined);
  await source.peer.start();
  await site.logged(/is in order again/);

  const range = { range: 'bytes=1234-987654' };
  const responses = [await edge.open(source.upload({ data }).id, range), await edge.open(slot.id, range)];
  await crowd();
  source.add({ id: appender.id, data: Buffer.concat([data, data]) });
  for (const response of responses) t.ok(isWhole(await collect(response), data.subarray(1234, 987_655)));
  t.ok(isWhole(await collect(growing)));
});

t.test('a suspended download is cut off, and not mixed, if its file has changed', async (t) => {
  const { site, source, edge, crowd } = await start(t);
  const files = [
    source.upload({ data, appender: true }),
    source.upload({ data, slot: { trunkId: 1, offset: 0, allocated: 24 + data.length } }),
  ];
  const responses = [await edge.open(files[0].id), await edge.open(files[1].id)];
  await crowd();
  source.add({ id: files[0].id, data: randomBytes(data.length - 1) });
  source.add({ id: files[1].id, data: randomBytes(data.length) });
  for (const response of responses) {
    const { complete, body } = await collect(response);
    t.ok(!complete && body.equals(data.subarray(0, body.length)));
  }
  await site.logged(/was suspended.*another version/);
  await site.logged(/the slot does not have the CRC/);
});

t.test('the log tells of a token that expired while its download was suspended', async (t) => {
  const { site, source, edge, crowd } = await start(t, GATEWAY);
  const response = await edge.open(signLink(source.upload({ data }).id, { secret: SECRET }));
  await crowd();
  source.peer.respond = (response) => response.writeHead(403).end();
  t.has(await collect(response), { status: 200, complete: false });
  t.has(await site.logged(/was suspended.*its token has expired/), { reason: 'cut_short' });
});

t.test('a peer that ignores Range is asked for all of the rest', async (t) => {
  const { source, edge, crowd } = await start(t);
  const file = source.upload({ data: randomBytes(3_000_000) });
  const response = await edge.open(file.id);
  await crowd();
  source.peer.respond = (response) => response.setHeader('last-modified', PEER_MODIFIED).end(file.data);
  t.ok(isWhole(await collect(response), file.data));
  t.equal(rangesAsked(source.peer).length, 2);
});

/** Reads a response, and has it suspended after every 200 KB. Real visitors would take too long to do that. */
async function trickle(response) {
  const upstream = {
    async *open() {
      yield Buffer.alloc(1);
    },
    disconnect() {},
  };
  let bytes = 0;
  response.on('data', async (chunk) => {
    if ((bytes += chunk.length) < 200_000) return;
    bytes = 0;
    response.pause();
    await sleep(10);
    const others = Array.from({ length: LIMIT }, () => new Download(upstream).read({ offset: 0, length: 1 }));
    for (const step of ['next', 'return']) await Promise.all(others.map((other) => other[step]()));
    response.resume();
  });
  return collect(response);
}

t.test('a download may be suspended any number of times, unless its peer ignores Range', async (t) => {
  const { site, source, edge } = await start(t);
  const file = source.upload({ data: randomBytes(20_000_000) });
  t.ok(isWhole(await trickle(await edge.open(file.id)), file.data));
  const { length } = rangesAsked(source.peer);
  t.ok(length > 32 && length < file.data.length / (64 * 1024), `${length} ranges`);

  source.peer.respond = (response) => response.setHeader('last-modified', PEER_MODIFIED).end(file.data);
  t.has(await trickle(await edge.open(file.id)), { status: 200, complete: false });
  await site.logged(/was suspended.*from its start 32 times/);
});

t.test('a suspended download asks again after a refusal', async (t) => {
  const { source, edge, crowd } = await start(t, GATEWAY);
  const response = await edge.open(source.upload({ data }).id);
  await crowd();
  let refusals = 0;
  source.peer.respond = (response) => {
    if (++refusals === 2) source.peer.respond = undefined;
    response.writeHead(503).end();
  };
  t.ok(isWhole(await collect(response)));
  t.equal(refusals, 2);
});

t.test('downloads that wait for a silent daemon do not hold up one that has another route', async (t) => {
  const { source, replica, edge, crowd, stall } = await start(t, { network_timeout: 60 });
  await source.peer.stop();
  // With no ETag yet, these can go on from that daemon alone.
  source.daemon.modifiedAt = Math.floor(Date.now() / 1000);
  const appenders = await stall(source.upload({ data, appender: true }).id, 4);
  const file = source.upload({ data });
  const response = await edge.open(file.id);
  replica.add(file);
  await crowd();
  source.daemon.hang = true;
  let ended = 0;
  for (const appender of appenders) void collect(appender).then(() => ended++);
  await sleep(100);
  t.ok(isWhole(await collect(response)));
  t.equal(ended, 0, 'while they are still waiting');
});
