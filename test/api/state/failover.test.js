import { once } from 'node:events';
import net from 'node:net';
import { pipeline } from 'node:stream';
import { createClient } from '@redis/client';
import t from 'tap';
import { apiSettings, startApi } from '../../support/api.js';
import { pathsIn } from '../../support/backends.js';
import { eventually, freePort } from '../../support/client.js';
import { runCli } from '../../support/programs.js';
import { NEEDS_REDIS, REDIS_PASSWORD, startRedis } from '../../support/redis.js';
import { Site } from '../../support/site.js';

const urlAt = (port, password = REDIS_PASSWORD) => `redis://:${password}@127.0.0.1:${port}`;

async function tell({ port }, command) {
  const client = await createClient({ url: urlAt(port) }).connect();
  return client.sendCommand(command.split(' ')).finally(() => client.destroy());
}

/** Like a virtual address, it sends new connections to `target` and leaves open ones where they are. */
async function startAddress(t, target) {
  const address = { target };
  const server = net.createServer((socket) =>
    pipeline(socket, net.connect(address.target.port, '127.0.0.1'), socket, () => {}),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  return Object.assign(address, { port: server.address().port });
}

t.test('a failover behind one address fails no upload', NEEDS_REDIS, async (t) => {
  const site = new Site(t);
  const [first, second] = await Promise.all([startRedis(site), startRedis(site)]);
  await tell(first, 'CONFIG SET repl-diskless-sync-delay 0');
  await tell(second, `CONFIG SET masterauth ${REDIS_PASSWORD}`);
  await tell(second, `REPLICAOF 127.0.0.1 ${first.port}`);
  const address = await startAddress(t, first);
  const api = await startApi(t, { 'edge.api.redis_url': urlAt(address.port) }, site);
  const upload = (path) => api.upload(path, path, { path });
  await upload('a');
  const keysOf = (redis) => tell(redis, 'HLEN fdfs-edge:values');
  await eventually(async () => (await keysOf(second).catch(() => 0)) === (await keysOf(first)));

  await tell(second, 'REPLICAOF NO ONE');
  await tell(first, `REPLICAOF 127.0.0.1 ${second.port}`);
  address.target = second;
  await Promise.all([...'bcd'].map(upload));
  t.same(await pathsIn(api), [...'abcd']);
  await site.logged(/has become a replica/);
});

t.test('check --online tries Redis', NEEDS_REDIS, async (t) => {
  const site = new Site(t);
  const redis = await startRedis(site);
  async function check(url, code, expected) {
    site.configure({ ...apiSettings(site), 'edge.api.redis_url': url });
    const run = await runCli(site, ['check', '-c', site.conf, '--online']);
    t.match(run, { code, stdout: expected });
    t.notMatch(run.stdout + run.stderr, REDIS_PASSWORD);
  }
  await check(urlAt(redis.port), 0, /ok +Redis at/);
  await check(urlAt(redis.port, `${REDIS_PASSWORD}x`), 1, /FAILED +Redis at.*WRONGPASS/);
  await tell(redis, `REPLICAOF 127.0.0.1 ${await freePort()}`);
  await check(urlAt(redis.port), 1, /FAILED +Redis at.*READONLY/);
});
