import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import t from 'tap';
import { ADMIN_ON, adminOf, scrape } from '../support/admin.js';
import { collect, eventually } from '../support/client.js';
import { SELF, SOURCE, skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { serveCli } from '../support/programs.js';
import { Site } from '../support/site.js';

t.jobs = 3;

async function reload(site, edge) {
  const reloads = () => site.logLines().filter(({ msg }) => /is reloaded|reload is refused/.test(msg)).length;
  const before = reloads();
  process.kill(-edge.child.pid, 'SIGHUP');
  await eventually(() => reloads() > before);
}

t.test('SIGHUP closes no connection, and breaks no download', async (t) => {
  const site = new Site(t);
  const [small, large] = [site.add(), site.addSparse(40 * 2 ** 20)];
  site.configure();
  const edge = await serveCli(site, ['--workers', '2']);
  const download = await edge.open(large.id);

  const agent = new http.Agent({ keepAlive: true, maxSockets: 4 });
  const [sockets, outcomes] = [new Set(), new Set()];
  const visitor = async () => {
    for (let round; round !== '3';) {
      const [response] = await once(http.get(`${edge.url}/${small.id}`, { agent }), 'response');
      sockets.add(response.socket);
      const { status, headers, body } = await collect(response);
      outcomes.add(`${status} ${body.equals(small.data)}`);
      round = headers['x-round'];
    }
  };
  const visitors = Promise.all([1, 2, 3, 4].map(visitor));
  for (const round of [1, 2, 3]) {
    site.configure({ 'edge.response_header': `X-Round: ${round}` });
    await reload(site, edge);
  }
  await visitors;
  agent.destroy();
  t.strictSame([[...outcomes], sockets.size], [['200 true'], 4]);
  t.equal((await collect(download)).complete, true);
});

t.test('a refused reload names the value but no secret, and shows in the metrics', async (t) => {
  const site = new Site(t);
  site.configure(ADMIN_ON);
  const edge = await serveCli(site);
  const admin = await adminOf(site);
  site.configure({
    ...ADMIN_ON,
    'edge.fallback': 'sometimes',
    'http.anti_steal.check_token': true,
    anti_steal_bypass_header_value: 'hush\x01',
  });
  await reload(site, edge);
  t.match((await site.logged(/reload is refused/)).msg, /(?=[^]*"sometimes")(?=[^]*bypass_header_value)/);
  t.notMatch(fs.readFileSync(site.logFile, 'utf8'), 'hush');
  t.equal((await scrape(admin))('fdfs_edge_config_ok'), 0);

  site.configure({ ...ADMIN_ON, 'edge.listen': '127.0.0.1:1' });
  await reload(site, edge);
  await site.logged(/edge.listen has changed, which takes a restart/);
  t.equal((await scrape(admin))('fdfs_edge_config_ok'), 1);
  t.equal((await edge.get(site.add().id)).status, 200);
});

t.test(
  "SIGHUP reads new storage ids, and keeps the trackers' last answer",
  { skip: skipWithoutLoopbackRange },
  async (t) => {
    const { site, source, tracker, settings } = await startGroup(t);
    site.write('storage_ids.conf', `1 group1 ${SELF}\n`);
    site.configure({ ...settings, use_storage_id: true });
    const edge = await serveCli(site);
    const byId = source.upload({ source: 2 });
    t.equal((await edge.get(byId.id)).status, 404);

    await tracker.stop();
    site.write('storage_ids.conf', `1 group1 ${SELF}\n2 group1 ${SOURCE}\n`);
    await reload(site, edge);
    await eventually(async () => (await edge.get(byId.id)).status === 200);
    t.equal(
      (await edge.get(source.upload({ source: '127.0.0.88' }).id)).status,
      404,
      'not 503: the members are still known',
    );
  },
);

t.test('SIGUSR1 reopens both logs', async (t) => {
  const site = new Site(t);
  site.configure({ 'edge.access_log': 'access.log' });
  const edge = await serveCli(site);
  const logs = [site.logFile, `${site.dir}/access.log`];
  for (const file of logs) fs.renameSync(file, `${file}.1`);
  process.kill(-edge.child.pid, 'SIGUSR1');
  await eventually(() => logs.every((file) => fs.existsSync(file)));
  await edge.get('after-rotation');
  await eventually(() => logs.every((file) => fs.readFileSync(file, 'utf8').includes('after-rotation')));
  t.notMatch(edge.stderr, 'Debugger');
});

t.test('SIGTERM answers a busy connection with close, and does not reset it', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  site.configure();
  const edge = await serveCli(site);
  const agent = new http.Agent({ keepAlive: true });
  const ask = async () => collect((await once(http.get(`${edge.url}/${id}`, { agent }), 'response'))[0]);
  const visitor = async () => {
    while ((await ask()).headers.connection !== 'close');
  };
  await Promise.all(Array.from({ length: 8 }, ask));
  const visitors = Promise.all(Array.from({ length: 8 }, visitor));
  edge.child.kill('SIGTERM');
  await t.resolves(visitors);
  t.equal(await edge.exit, 0);
});

t.test('SIGTERM fails the probes first, and cuts downloads at the deadline', async (t) => {
  const site = new Site(t);
  site.configure({ ...ADMIN_ON, 'edge.shutdown_delay': 3, 'edge.shutdown_timeout': 1 });
  const edge = await serveCli(site);
  const admin = await adminOf(site);
  const stalled = await edge.open(site.addSparse(2 ** 30).id);
  t.equal((await admin.get('/readyz')).status, 200);

  edge.child.kill('SIGTERM');
  await eventually(async () => (await edge.get('/status.html')).status === 503);
  const replies = [await admin.get('/readyz'), await admin.get('/healthz'), await edge.get(site.add().id)];
  t.strictSame(
    replies.map(({ status }) => status),
    [503, 200, 200],
  );
  t.equal(await edge.exit, 0);
  t.equal((await collect(stalled)).complete, false);
});
