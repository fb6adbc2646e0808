// One slow or broken part costs its own visitors little, and other visitors nothing.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { collect, eventually, freePort, headFor } from '../support/client.js';
import {
  GATEWAY,
  PEER_MODIFIED,
  SELF,
  SOURCE,
  TWO_DAYS,
  skipWithoutLoopbackRange,
  startGroup,
} from '../support/cluster.js';
import { startFakeStorage } from '../support/fake-fastdfs.js';
import { serveCli } from '../support/programs.js';
import { mint } from '../support/site.js';

if (skipWithoutLoopbackRange) t.plan(0, skipWithoutLoopbackRange);
t.jobs = 6;

/** With these, only starting the next route can give an answer before the test's own time is up. */
const ENDLESS_TIMEOUTS = { network_timeout: 3600, 'edge.fetch_timeout': '2h' };
const WAYS = { 'from a peer': {}, 'from another group': GATEWAY };
const fileRequests = ({ requests }) => requests.filter(({ url }) => url.pathname !== '/status.html');

function freeze({ peer, daemon }) {
  peer.respond = () => {};
  daemon.hang = true;
}

/** Sends the first 100,000 bytes of any answer, and then calls `then`. */
const breaking = (data, then) => (response) =>
  response
    .writeHead(200, { 'content-length': data.length, 'last-modified': PEER_MODIFIED })
    .write(data.subarray(0, 100_000), () => then(response));

for (const [way, settings] of Object.entries(WAYS)) {
  t.test(`a frozen source is passed, and then asked last, ${way}`, async (t) => {
    const { site, source, replica, serve } = await startGroup(t);
    const edge = await serve({ ...ENDLESS_TIMEOUTS, ...settings });
    const read = async () => {
      const file = replica.add(mint({ source: SOURCE }));
      t.strictSame((await edge.get(file.id)).body, file.data);
    };
    freeze(source);
    await read();
    await site.logged(/http:..127.0.0.3.* keeps failing/);
    for (let i = 0; i < 10; i++) await read();
    t.ok(fileRequests(source.peer).length < 10);
    t.equal((await edge.get(source.upload().id)).status, 504, 'what only it has is not waited for long');

    source.peer.respond = undefined;
    await site.logged(/http:..127.0.0.3.* is in order again/);
    t.equal((await edge.get(source.upload().id)).status, 200);
  });

  for (const [how, then] of Object.entries({ dies: (response) => response.destroy(), stalls: () => {} })) {
    t.test(`a download goes on from a replica when its peer ${how}, ${way}`, async (t) => {
      const { source, replica, serve } = await startGroup(t);
      await source.daemon.stop();
      const edge = await serve({ ...ENDLESS_TIMEOUTS, ...settings });
      const data = randomBytes(900_000);
      const finishedLongAgo = { appender: true, createdAt: Date.parse(PEER_MODIFIED) / 1000 };
      for (const kind of settings === GATEWAY ? [{}, finishedLongAgo] : [{}]) {
        const file = replica.add(mint({ source: SOURCE, data, ...kind }));
        source.peer.respond = (response, { url, headers }) =>
          url === '/status.html' || headers.range
            ? response.writeHead(404).end()
            : breaking(data, then)(response);
        const { complete, body } = await edge.get(file.id);
        t.ok(complete && body.equals(data));
        t.equal(replica.peer.requests.at(-1).headers.range, 'bytes=100000-899999');
      }
      await eventually(() => source.peer.open === 0);
    });
  }

  t.test(`no visitor cuts a peer off, ${way}`, async (t) => {
    const { site, source, replica, serve } = await startGroup(t);
    await Promise.all([source.daemon.stop(), replica.stop()]);
    const edge = await serve(settings);
    const [good, bad] = [source.upload(), source.upload()];
    source.peer.respond = (response, { url, headers }) => {
      if (headers.host !== 'img.example') response.destroy();
      else if (url.includes(bad.id)) response.writeHead(500).end();
      else response.end(url.includes(good.id) ? good.data : '');
    };
    const readGood = async () => t.equal((await edge.get(good.id, { host: 'img.example' })).status, 200);
    await readGood();
    for (const [id, host] of [
      [bad.id, 'img.example'],
      [good.id, 'unknown.example'],
    ]) {
      for (let i = 0; i < 10; i++) t.equal((await edge.get(id, { host })).status, 502);
      await readGood();
    }
    t.notMatch(JSON.stringify(site.logLines()), /http:..127.0.0.3:\d+ keeps failing/);
  });
}

t.test('a peer that refuses our probes is up again as soon as it gives a file', async (t) => {
  const { site, source, serve } = await startGroup(t);
  const edge = await serve();
  const file = source.upload();
  source.peer.respond = (response, { headers }) =>
    headers.host === 'img.example' ? response.end(file.data) : response.destroy();
  await edge.get(file.id, { host: 'unknown.example' });
  await site.logged(/keeps failing/);
  await eventually(async () => {
    await edge.get(file.id, { host: 'img.example' });
    return site.logLines().some(({ reason }) => reason === 'recovered');
  });
  t.equal(source.peer.requests.at(-1).headers.host, 'img.example');
});

t.test('a download goes on after a body that ends early with no error', async (t) => {
  const { source, serve } = await startGroup(t);
  const file = source.upload({ data: randomBytes(900_000) });
  source.peer.respond = (response) => response.writeHead(200).end(file.data.subarray(0, 100_000));
  t.ok((await (await serve()).get(file.id)).body.equals(file.data));
});

t.test('more downloads than a daemon has connections all finish', async (t) => {
  const { source, serve } = await startGroup(t);
  await source.peer.stop();
  const edge = await serve();
  const { id } = source.upload({ data: Buffer.alloc(600_000) });
  const replies = [];
  for (let batch = 0; batch < 6; batch++)
    replies.push(...(await Promise.all(Array.from({ length: 10 }, () => edge.open(id)))));
  t.ok((await Promise.all(replies.map(collect))).every(({ status, complete }) => status === 200 && complete));
});

t.test('a source that the trackers list as down is asked last', async (t) => {
  const { source, replica, serve } = await startGroup(t);
  source.listing.state = 'OFFLINE';
  const edge = await serve();
  t.equal((await edge.get(replica.add(source.upload()).id)).status, 200);
  t.equal(source.peer.connections, 0);
  t.equal((await edge.get(source.upload().id)).status, 200, 'the trackers may be wrong');
});

t.test("a replica's 404 does not overrule a slow source", async (t) => {
  const { source, replica, serve } = await startGroup(t);
  const file = mint({ source: SOURCE, age: 30 * 86_400 });
  source.peer.respond = (response) =>
    void eventually(() => replica.peer.requests.length > 0).then(() =>
      setTimeout(() => response.end(file.data), 200),
    );
  t.strictSame((await (await serve(GATEWAY)).get(file.id)).body, file.data);
});

t.test('a download goes on from the peer that hung up, if nobody else has the file', async (t) => {
  const { source, serve } = await startGroup(t);
  const file = source.upload({ data: randomBytes(900_000) });
  source.peer.respond = breaking(
    file.data,
    (response) => ((source.peer.respond = undefined), response.destroy()),
  );
  t.ok((await (await serve(GATEWAY)).get(file.id)).body.equals(file.data));
});

t.test('an appender that may have changed does not go on from another member', async (t) => {
  const { source, replica, serve } = await startGroup(t);
  const file = replica.add(source.upload({ data: randomBytes(900_000), appender: true }));
  source.peer.respond = (response) =>
    response
      .writeHead(200, { 'content-length': 900_000, 'last-modified': new Date().toUTCString() })
      .write(file.data.subarray(0, 100_000), () => response.destroy());
  t.has(await (await serve()).get(file.id), { status: 200, complete: false });
  t.equal(replica.peer.connections, 0);
});

for (const route of ['peer', 'daemon']) {
  t.test(`stalled downloads from a ${route} leave room for other fetches`, async (t) => {
    const { source, serve } = await startGroup(t);
    if (route === 'daemon') await source.peer.stop();
    const edge = await serve({ 'edge.max_fetches': 8 });
    const large = source.upload({ data: Buffer.alloc(12 * 2 ** 20) });
    const stalled = [];
    for (let i = 0; i < 20; i++) stalled.push(await edge.open(large.id));
    t.strictSame([...new Set(stalled.map(({ statusCode }) => statusCode))], [200]);
    t.equal((await edge.get(source.upload().id)).status, 200);
    t.ok((await collect(stalled.pop())).body.equals(large.data));
    for (const response of stalled) response.destroy();
  });
}

t.test('searches are capped, and those that drag on give way', async (t) => {
  const { site, source, replica, serve } = await startGroup(t);
  await replica.stop();
  const edge = await serve({ ...ENDLESS_TIMEOUTS, ...GATEWAY, 'edge.max_fetches': 2 });
  const quick = source.upload();
  source.peer.respond = (response, { url }) => {
    if (url === '/status.html') return response.end();
    if (url.includes(quick.id)) response.end(quick.data);
  };
  const slow = [edge.connect(), edge.connect()];
  for (const { socket } of slow) socket.write(headFor(source.upload().id));
  await eventually(() => fileRequests(source.peer).length === 2);
  t.equal((await edge.get(quick.id)).status, 200);
  await eventually(() => slow.some(({ received }) => /^HTTP.1.1 503[^]*Retry-After: 1/.test(received)));
  await site.logged(/edge.max_fetches/);
});

t.test('two members on one address', async (t) => {
  const { site, tracker, source, self, serve } = await startGroup(t);
  const neighbourOn = async (host, id) => {
    const daemon = await startFakeStorage({ host, port: await freePort(host) });
    site.cleanups.push(() => daemon.stop());
    tracker.groups.group1.push({ host, port: daemon.port, id });
    return (fields) => {
      const file = mint(fields);
      daemon.files.set(file.id, file.data);
      return file;
    };
  };
  Object.assign(self.listing, { id: '100001' });
  Object.assign(source.listing, { id: '100002' });
  const [besideUs, besideSource] = [await neighbourOn(SELF, '100003'), await neighbourOn(SOURCE, '100004')];
  for (const mode of ['proxy', 'redirect']) {
    const edge = await serve({ response_mode: mode });
    for (const file of [
      besideUs({ source: 100003 }),
      besideUs({ source: SELF }),
      besideSource({ source: 100004 }),
      besideSource({ source: SOURCE }),
    ])
      t.strictSame((await edge.get(file.id)).body, file.data, mode);
    for (const id of [100001, 100003, 100004]) t.equal((await edge.get(mint({ source: id }).id)).status, 404);
    await edge.close(0);
  }

  // A gateway that checks no tokens may not ask a daemon, and reaches only one HTTP server at the address.
  tracker.groups.group1 = tracker.groups.group1.filter(({ host }) => host !== SELF);
  const gateway = await serve(GATEWAY);
  const lagging = besideSource({ source: 100004 });
  t.has(await gateway.get(lagging.id), { status: 503, headers: { 'retry-after': '5' } });
  t.strictSame((await gateway.get(source.add(lagging).id)).body, lagging.data, 'once it has replicated');
  t.equal((await gateway.get(mint({ source: 100004, age: TWO_DAYS }).id)).status, 404);
});

t.test('after a reload, a peer that recovers is reported once', async (t) => {
  const { site, port, source, replica, settings } = await startGroup(t);
  site.configure(settings);
  const edge = await serveCli(site);
  const linesWith = (text) => site.logLines().filter(({ msg }) => msg.includes(text)).length;
  source.peer.respond = (response) => response.destroy();
  await source.daemon.stop();
  const name = `http://${SOURCE}:${port}`;
  for (const count of [1, 2]) {
    await eventually(async () => {
      await edge.get(replica.add(mint({ source: SOURCE })).id);
      return linesWith(`${name} keeps failing`) === count;
    });
    if (count === 1) edge.child.kill('SIGHUP');
  }
  source.peer.respond = undefined;
  await site.logged(/http:..127.0.0.3.* is in order again/);
  // Routes are probed once a second.
  await sleep(1500);
  t.equal(linesWith(`${name} is in order again`), 1);
});
