// Crashes, early signals, the descriptor limit, and a store that is not there yet.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { Listener } from '../../dist/net/listener.js';
import { ADMIN_ON, adminOf, scrape } from '../support/admin.js';
import { clientFor, collect, eventually, freePort, headFor } from '../support/client.js';
import { childrenOf, isRunning, launch, launchCli, MAIN, serveCli } from '../support/programs.js';
import { NEEDS_PROC, Site } from '../support/site.js';
import { SOCKET_KINDS } from '../support/transport.js';

t.jobs = 2;

const cpuTicksOf = (pid) =>
  fs
    .readFileSync(`/proc/${pid}/stat`, 'utf8')
    .split(') ')
    .at(-1)
    .split(' ')
    .slice(11, 13)
    .reduce((sum, ticks) => sum + Number(ticks), 0);

async function serveWithLimit(site, limit) {
  const serve = [process.execPath, MAIN, 'serve', '-c', site.conf, '--workers', '1'];
  const run = launch(site, 'sh', ['-c', `ulimit -n ${limit} && exec "$@"`, 'sh', ...serve]);
  const { msg } = await site.logged(/serving group1/);
  return Object.assign(run, clientFor(/ on (\S+)$/.exec(msg)[1]));
}

for (const [kind, settings] of Object.entries(SOCKET_KINDS)) {
  t.test(`connections wait while the only worker is replaced, on ${kind}`, { ...NEEDS_PROC }, async (t) => {
    const site = new Site(t);
    const file = site.add();
    site.configure(settings);
    const edge = await serveCli(site);
    const [worker] = childrenOf(edge.child.pid);
    process.kill(worker, 'SIGKILL');
    await eventually(() => !isRunning(worker));
    const replies = await Promise.all(Array.from({ length: 20 }, () => edge.get(file.id)));
    t.ok(replies.every(({ body }) => body.equals(file.data)));
  });

  t.test(
    `workers outlive their primary, and make way for the next, on ${kind}`,
    { ...NEEDS_PROC },
    async (t) => {
      const site = new Site(t);
      const film = site.add({ data: randomBytes(24 << 20) });
      const listen = `127.0.0.1:${await freePort()}, unix:${site.dir}/edge.sock`;
      site.configure({
        ...settings,
        'edge.listen': listen,
        'edge.shutdown_timeout': 0,
        'edge.pid_file': 'edge.pid',
      });
      const first = await serveCli(site);
      const [orphan] = childrenOf(first.child.pid);
      const download = await first.open(film.id);
      first.child.kill('SIGKILL');

      const second = await serveCli(site);
      t.equal((await second.head(film.id)).status, 200);
      t.equal(Number(fs.readFileSync(`${site.dir}/edge.pid`, 'utf8')), second.child.pid);
      t.ok((await collect(download)).body.equals(film.data));
      await eventually(() => !isRunning(orphan));
      t.equal((await clientFor(`unix:${site.dir}/edge.sock`).head(film.id)).status, 200);
    },
  );

  t.test(
    `at the descriptor limit, kept files and then the longest idle go, on ${kind}`,
    { ...NEEDS_PROC },
    async (t) => {
      const site = new Site(t);
      const files = Array.from({ length: 40 }, () => site.add({ data: randomBytes(20_000) }));
      site.configure({ ...settings, ...ADMIN_ON });
      const edge = await serveWithLimit(site, 256);
      const download = await edge.open(site.addSparse(2 ** 26).id);
      for (const { id } of files) for (let visit = 0; visit < 3; visit++) await edge.head(id);

      const idle = [];
      while (idle.length < 400) {
        const batch = files.slice(0, 20).map(({ id }) => {
          const client = edge.connect();
          client.socket.write(headFor(id).replace('GET', 'HEAD'));
          return client;
        });
        await eventually(() => batch.every(({ received, socket }) => received !== '' || socket.destroyed));
        idle.push(...batch);
      }
      t.ok(
        idle.every(({ received }) => received.startsWith('HTTP/1.1 200')),
        'every visitor was served',
      );
      t.strictSame([idle[0].socket.destroyed, idle.at(-1).socket.destroyed], [true, false]);
      t.equal((await collect(download)).complete, true);
      t.match((await site.logged(/near the limit of 256/)).msg, /closed [1-9]\d* kept files and 0 idle/);
      const metric = await scrape(await adminOf(site));
      t.ok(metric('fdfs_edge_descriptor_shortages_total') > 1);
      t.ok(metric('fdfs_edge_idle_connections_closed_total') >= 400 - 256);
    },
  );

  t.test(
    `with no descriptor to free, a worker does not spin, and recovers, on ${kind}`,
    { ...NEEDS_PROC },
    async (t) => {
      const site = new Site(t);
      const film = site.addSparse(2 ** 30);
      site.configure(settings);
      const edge = await serveWithLimit(site, 256);
      const [worker] = childrenOf(edge.child.pid);
      const crowd = [];
      for (let i = 0; i < 300; i++, await sleep(5)) {
        crowd.push(edge.connect().socket.pause());
        crowd.at(-1).write(headFor(film.id));
      }
      await site.logged(/near the limit of 256/);
      await eventually(async () => {
        const before = cpuTicksOf(worker);
        await sleep(1000);
        return cpuTicksOf(worker) - before < 10;
      });
      for (const socket of crowd) socket.destroy();
      t.ok(await eventually(async () => (await edge.head(film.id).catch(() => ({}))).status === 200));
    },
  );
}

t.test(
  'signals to a node that is starting kill nothing, and leave no inspector',
  { ...NEEDS_PROC },
  async (t) => {
    const site = new Site(t);
    site.configure();
    const run = launchCli(site, ['serve', '-c', site.conf, '--workers', '2']);
    // Nothing can catch a signal before Node has run our first line. SIGUSR2 is among those that it catches then.
    const catchesSigusr2 = () =>
      BigInt(`0x${/SigCgt:\s+(\w+)/.exec(fs.readFileSync(`/proc/${run.child.pid}/status`, 'utf8'))[1]}`) &
      0x800n;
    while (!catchesSigusr2()) await sleep(1);
    // Those to the group also meet workers at every stage of their start.
    for (let sent = 0; sent < 10; sent++, await sleep(80)) {
      process.kill(-run.child.pid, 'SIGHUP');
      run.child.kill('SIGUSR1');
    }
    const { msg } = await site.logged(/serving group1/);
    t.equal((await clientFor(/ on (\S+)$/.exec(msg)[1]).get(site.add().id)).status, 200);
    await site.logged(/is reloaded/);
    t.notMatch(run.stderr, 'Debugger');
    t.equal(childrenOf(run.child.pid).length, 2);
  },
);

t.test('SIGTERM to a node that is starting stops it cleanly', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  site.configure({ 'edge.pid_file': 'edge.pid' });
  const run = launchCli(site, ['serve', '-c', site.conf, '--workers', '2']);
  await eventually(() => childrenOf(run.child.pid).length > 0);
  process.kill(-run.child.pid, 'SIGTERM');
  t.equal(await run.exit, 0);
  t.notOk(fs.existsSync(`${site.dir}/edge.pid`));
});

t.test('a store path with no data directory yet is waited for', async (t) => {
  const site = new Site(t);
  fs.rmdirSync(`${site.dir}/store0/data`);
  const edge = await site.serve();
  await site.logged(/store0 has no data directory yet/);
  t.equal((await edge.get('/status.html')).status, 503);
  const file = site.add();
  t.ok((await edge.get(file.id)).body.equals(file.data));
  t.ok(await eventually(async () => (await edge.get('/status.html')).status === 200));
});

t.test('a Unix socket is not taken from a node that is slow to start', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  const socketPath = `${site.dir}/edge.sock`;
  const starting = await Listener.bind({ path: socketPath });
  t.teardown(() => starting.close());
  fs.utimesSync(socketPath, 1, 1);
  await t.rejects(site.serve({ 'edge.listen': `unix:${socketPath}` }), /it is in use/);
});

t.test('of two nodes started together on one Unix socket, one serves', async (t) => {
  const site = new Site(t);
  const socketPath = `${site.dir}/edge.sock`;
  site.configure({ 'edge.listen': `unix:${socketPath}` });
  const start = () => launchCli(site, ['serve', '-c', site.conf, '--workers', '1']);
  start();
  await eventually(() => fs.existsSync(socketPath));
  const second = start();
  t.equal(await second.exit, 1);
  t.match(second.stderr, 'it is in use');
  // The second may give up before the first has a worker that listens.
  await site.logged(/serving group1/);
  t.equal((await clientFor(`unix:${socketPath}`).get('/status.html')).status, 200);
});
