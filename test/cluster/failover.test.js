// Whom a node asks, in what order, and what it answers when they fail.
import fs from 'node:fs';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { eventually } from '../support/client.js';
import {
  GATEWAY,
  REPLICA,
  SELF,
  SOURCE,
  skipWithoutLoopbackRange,
  startGroup,
  STRANGER,
  TWO_DAYS,
} from '../support/cluster.js';
import { mint, SECRET, TOKENS_ON } from '../support/site.js';

if (skipWithoutLoopbackRange) t.plan(0, skipWithoutLoopbackRange);
t.jobs = 8;

const ALWAYS = { 'edge.fallback': 'always' };
const answering = (status, body) => (response) =>
  response.writeHead(status, { 'content-length': body?.length ?? 0 }).end(body);

// Each case: how the world is, then the status, and who was asked in what order.
for (const [
  title,
  { file: fields, settings, arrange = () => {}, onReplica = false, onSource = true },
  status,
  asked,
] of [
  ['the source has it', {}, 200, 'source'],
  ["the source's 404 is final", { onSource: false, onReplica: true }, 404, 'source'],
  [
    '5xx goes on to the daemon',
    { arrange: ({ source }) => (source.peer.respond = answering(500)) },
    200,
    'source daemon',
  ],
  [
    '400 goes on to the daemon',
    { arrange: ({ source }) => (source.peer.respond = answering(400)) },
    200,
    'source daemon',
  ],
  [
    'a fail picture goes on to the daemon',
    { arrange: ({ source }) => (source.peer.respond = answering(200, 'picture')) },
    200,
    'source daemon',
  ],
  [
    'so does one for an appender file',
    {
      file: { appender: true },
      arrange: ({ source }) =>
        (source.peer.respond = (response) =>
          response.setHeader('last-modified', new Date(0).toUTCString()).end('picture')),
    },
    200,
    'source daemon',
  ],
  [
    "the daemon's 404 is final",
    { onSource: false, arrange: ({ source }) => source.peer.stop() },
    404,
    'daemon',
  ],
  ["the daemon's size is believed", { file: { size: 5 } }, 200, 'source daemon replica'],
  [
    'the source is down, a replica has it',
    { onReplica: true, arrange: ({ source }) => source.stop() },
    200,
    'replica',
  ],
  ["a replica's 404 proves nothing", { arrange: ({ source }) => source.stop() }, 502, 'replica'],
  [
    'a replica that is not ACTIVE is not asked',
    {
      onReplica: true,
      arrange: ({ source, replica }) => ((replica.listing.state = 'SYNCING'), source.stop()),
    },
    502,
    '',
  ],
  [
    'nor is one that is closed to reads',
    {
      onReplica: true,
      arrange: ({ source, replica }) => ((replica.listing.readable = false), source.stop()),
    },
    502,
    '',
  ],
  ['a deleted source is no member', { arrange: ({ source }) => (source.listing.state = 'DELETED') }, 404, ''],
  ['old', { file: { age: TWO_DAYS } }, 404, ''],
  [
    "old, but within the tracker's delay",
    {
      file: { age: TWO_DAYS },
      arrange: ({ tracker }) => (tracker.parameters = { storage_sync_file_max_delay: TWO_DAYS * 2 }),
    },
    200,
    'source',
  ],
  [
    'old, while this node is syncing',
    { file: { age: TWO_DAYS }, arrange: ({ self }) => (self.listing.state = 'SYNCING') },
    200,
    'source',
  ],
  ['made here', { file: { source: SELF } }, 404, ''],
  [
    'always: the source lost it',
    { settings: ALWAYS, onSource: false, onReplica: true },
    200,
    'source replica',
  ],
  ['always: nobody has it', { settings: ALWAYS, onSource: false }, 404, 'source replica'],
  [
    'always: one cannot say',
    { settings: ALWAYS, onSource: false, arrange: ({ replica }) => replica.stop() },
    502,
    'source',
  ],
  [
    'another group, old, source down',
    { settings: GATEWAY, file: { age: TWO_DAYS }, arrange: ({ source }) => source.stop() },
    404,
    'replica',
  ],
  [
    'another group, source retired',
    {
      settings: GATEWAY,
      onReplica: true,
      arrange: ({ tracker, replica }) => (tracker.groups.group1 = [replica.listing]),
    },
    200,
    'replica',
  ],
  [
    'another group, nobody ACTIVE',
    {
      settings: GATEWAY,
      arrange: ({ tracker, replica }) => (tracker.groups.group1 = [{ ...replica.listing, state: 'OFFLINE' }]),
    },
    503,
    '',
  ],
  ['a group that nobody knows', { file: { group: 'other' } }, 404, ''],
  [
    'a silent source',
    { settings: { network_timeout: 1 }, arrange: ({ source }) => (source.peer.respond = () => {}) },
    200,
    'source daemon',
  ],
  [
    'a hang leaves time for the next route',
    { settings: { 'edge.fetch_timeout': 3 }, arrange: ({ source }) => (source.peer.respond = () => {}) },
    200,
    'source daemon',
  ],
  [
    'the overall deadline',
    {
      settings: { 'edge.fetch_timeout': 2 },
      arrange: ({ source, replica }) => (
        (source.daemon.hang = true),
        (source.peer.respond = replica.peer.respond = () => {})
      ),
    },
    504,
    'source daemon replica',
  ],
  [
    'a large file whose peer breaks before its first byte',
    {
      file: { data: Buffer.alloc(600_000) },
      arrange: ({ source }) =>
        (source.peer.respond = (response) => (
          response.writeHead(200, { 'content-length': 600_000 }).flushHeaders(),
          response.socket.end()
        )),
    },
    200,
    'source daemon',
  ],
  ['another group, rewritten in place', { settings: GATEWAY, file: { size: 5 } }, 200, 'source replica'],
  [
    'another group, refused by the source',
    { settings: GATEWAY, arrange: ({ source }) => (source.peer.respond = answering(403)) },
    403,
    'source replica',
  ],
]) {
  t.test(title, async (t) => {
    const group = await startGroup(t);
    const { source, replica } = group;
    const file = mint({ source: SOURCE, ...fields });
    if (onSource) source.add(file);
    if (onReplica) replica.add(file);
    await arrange(group);
    const edge = await group.serve(settings);
    const startedAt = Date.now();
    const reply = await edge.get(file.id);
    t.equal(reply.status, status);
    if (status === 200) t.strictSame(reply.body, file.data);
    else t.equal(reply.headers['cache-control'], 'no-store');
    const witnesses = Object.entries({ source: source.peer, daemon: source.daemon, replica: replica.peer });
    const names = witnesses.flatMap(([name, { requests }]) => (requests.length > 0 ? name : [])).join(' ');
    // On a machine this slow, the next route is rightly started too.
    t.equal(Date.now() - startedAt < 1000 ? names : names.slice(0, asked.length), asked);
  });
}

t.test("a slave's age does not count", async (t) => {
  const { source, serve } = await startGroup(t);
  const slave = source.add({
    id: mint({ source: SOURCE, age: TWO_DAYS }).id.replace('.bin', '_s.bin'),
    data: Buffer.from('new'),
  });
  t.strictSame((await (await serve()).get(slave.id)).body, slave.data);
});

t.test("a 404 for another group's old file does not cut off a copy that has begun to arrive", async (t) => {
  const { source, replica, serve } = await startGroup(t);
  const file = mint({ source: STRANGER, age: TWO_DAYS });
  // The first peer that is asked stops after its head, and sends the body only once the second has said 404.
  let first;
  source.peer.respond = replica.peer.respond = (response) => {
    if (first) response.writeHead(404).end(() => setTimeout(() => first.end(file.data), 200));
    else (first = response).writeHead(200, { 'content-length': file.data.length }).flushHeaders();
  };
  const edge = await serve(GATEWAY);
  const { status, body } = await edge.get(file.id);
  t.strictSame([status, body], [200, file.data]);
});

t.test('the log tells what became of each attempt', async (t) => {
  const { site, source, serve } = await startGroup(t);
  await source.stop();
  await (await serve()).get(source.upload().id);
  t.match(
    (await site.logged(/peer_failed/)).msg,
    /no file .*; http:\/\/127.0.0.3:.*ECONNREFUSED.*; daemon 127.0.0.3.*; http:\/\/127.0.0.4.*404/,
  );
});

t.test('a peer that keeps failing is asked last until it recovers', async (t) => {
  const { site, source, serve } = await startGroup(t);
  const edge = await serve();
  source.peer.respond = answering(502);
  for (let i = 0; i < 8; i++) t.equal((await edge.get(source.upload().id)).status, 200);
  t.ok(source.peer.requests.length < 8);
  await site.logged(/keeps failing/);
  source.peer.respond = undefined;
  await eventually(
    async () => (
      await edge.get(source.upload().id),
      site.logLines().some(({ reason }) => reason === 'recovered')
    ),
  );
});

t.test('a local copy of the wrong size', async (t) => {
  const { site, source, replica, serve } = await startGroup(t);
  const damage = (file) => (site.put({ ...file, data: Buffer.from('part') }), file);
  const [arriving, old, lonely] = [
    source.upload(),
    source.upload({ age: TWO_DAYS }),
    mint({ source: SELF }),
  ].map(damage);
  const lag = await serve();
  t.strictSame((await lag.get(arriving.id)).body, arriving.data);
  t.equal((await lag.get(`${arriving.id}?redirect=1`)).status, 404, 'a part is never given to a peer');
  t.equal(String((await lag.get(old.id)).body), 'part');
  await lag.close(0);

  const always = await serve({ ...ALWAYS, response_mode: 'redirect' });
  t.strictSame((await always.get(old.id)).body, old.data, 'a good copy is preferred');
  await replica.stop();
  t.has(await always.get(lonely.id), { body: Buffer.from('part'), headers: { 'cache-control': 'no-cache' } });
});

t.test('the files of a lost store path come from the group', async (t) => {
  const { site, source, serve } = await startGroup(t);
  fs.rmSync(`${site.dir}/store1`, { recursive: true });
  const edge = await serve({ 'edge.allow_missing_stores': true });
  const file = source.add(mint({ source: SELF, store: 'M01', age: TWO_DAYS }));
  t.strictSame((await edge.get(file.id)).body, file.data);
  t.equal((await edge.get(mint({ store: 'M01' }).id)).status, 404);
  t.equal(
    (await edge.get(mint({ store: 'M01', source: SELF }).id)).status,
    503,
    'the only copy may be on that disk',
  );
  t.equal((await edge.get(`${file.id}?redirect=1`)).status, 503, 'a peer is not told that it does not exist');
});

t.test('redirects', async (t) => {
  const { port, source, replica, serve } = await startGroup(t);
  const { id } = source.upload();
  const link = signLink(id, { secret: SECRET });
  const settings = {
    ...TOKENS_ON,
    response_mode: 'redirect',
    anti_steal_bypass_header_name: 'X-Cdn',
    anti_steal_bypass_header_value: 'pass',
  };
  const once = async (target, headers) => {
    const edge = await serve(settings);
    return edge.get(target, headers).finally(() => edge.close(0));
  };
  t.has(await once(link), {
    status: 302,
    headers: { location: `http://${SOURCE}:${port}${link}&redirect=1`, 'cache-control': 'no-store' },
  });
  t.equal(source.peer.connections, 0, 'nobody is probed');
  t.equal((await once(id, { 'x-cdn': 'pass' })).status, 200, 'a grant by header is proxied');
  source.listing.state = 'OFFLINE';
  t.match((await once(link)).headers.location, `http://${REPLICA}:`);
  replica.listing.state = 'OFFLINE';
  t.equal((await once(link)).status, 503);
});
