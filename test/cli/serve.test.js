import fs from 'node:fs';
import os from 'node:os';
import t from 'tap';
import { USUAL_CONFIG_FILES } from '../../dist/config/load.js';
import { clientFor, collect, eventually, freePort, headFor } from '../support/client.js';
import { childrenOf, launchCli, runCli, serveCli } from '../support/programs.js';
import { NEEDS_PROC, Site } from '../support/site.js';

const hasIpv6 = Object.values(os.networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const installed = USUAL_CONFIG_FILES.find((file) => fs.existsSync(file));
t.jobs = 3;

t.test(
  'with no configuration, it points to the demo',
  { skip: installed && `${installed} exists` },
  async (t) => {
    t.match(await runCli(new Site(t), ['serve']), {
      code: 1,
      stderr: /\/etc\/fdfs\/mod_fastdfs.conf[^]*fdfs-edge demo/,
    });
  },
);

t.test('a bad configuration names every problem, with no stack', async (t) => {
  const site = new Site(t);
  const conf = site.configure({
    store_path1: 'nowhere',
    'edge.workrs': 2,
    'http.anti_steal.check_token': true,
  });
  const { code, stderr } = await runCli(site, ['serve', '-c', conf]);
  t.equal(code, 1);
  for (const word of ['store_path1', 'edge.workrs', 'secret_key']) t.match(stderr, word);
  t.notMatch(stderr, /\n\s+at /);
});

t.test("FastDFS's sample secret gets a warning", async (t) => {
  const site = new Site(t);
  site.configure({ 'http.anti_steal.check_token': true, 'http.anti_steal.secret_key': 'FastDFS1234567890' });
  const edge = await serveCli(site);
  t.equal((await site.logged(/sample/i)).level, 'warn');
  t.match(edge.stderr, /warning: .*sample/i, 'on the console too');
});

t.test('a port in use is explained', async (t) => {
  const site = new Site(t);
  const { port } = await site.serve();
  const run = await runCli(site, [
    'serve',
    '-c',
    site.conf,
    '--listen',
    `127.0.0.1:${port}`,
    '--workers',
    '2',
  ]);
  t.match(run, { code: 1, stderr: `cannot listen on 127.0.0.1:${port}: it is in use` });
});

t.test('IPv4 and IPv6 at once', { skip: !hasIpv6 && 'needs ::1' }, async (t) => {
  const site = new Site(t);
  const [file, port] = [site.add(), await freePort()];
  site.configure({ 'edge.listen': `127.0.0.1:${port}, [::1]:${port}` });
  await serveCli(site);
  for (const host of ['127.0.0.1', '[::1]'])
    t.strictSame((await clientFor(`http://${host}:${port}`).get(file.id)).body, file.data);
});

t.test('a Unix socket, also after a crash left its file behind', async (t) => {
  const site = new Site(t);
  const file = site.add();
  site.configure({ 'edge.listen': `unix:${site.dir}/edge.sock` });
  await (await serveCli(site)).kill();
  t.strictSame((await (await serveCli(site, ['--workers', '2'])).get(file.id)).body, file.data);
  t.equal(fs.statSync(`${site.dir}/edge.sock`).mode & 0o777, 0o666, "nginx's user can connect");
});

for (const count of [1, 2]) {
  t.test(`${count} dead worker(s) are replaced, on the same port`, { ...NEEDS_PROC }, async (t) => {
    const site = new Site(t);
    const file = site.add();
    site.configure({ 'edge.listen': `127.0.0.1:${await freePort()}` });
    const edge = await serveCli(site, ['--workers', String(count)]);
    const first = childrenOf(edge.child.pid);
    fs.rmSync(site.conf); // A replacement gets the settings that were in force.
    for (const pid of first) process.kill(pid, 'SIGKILL');
    await site.logged(/killed by SIGKILL; starting another/);
    await eventually(() => childrenOf(edge.child.pid).filter((pid) => !first.includes(pid)).length === count);
    t.strictSame((await eventually(() => edge.get(file.id).catch(() => false))).body, file.data);
  });
}

t.test('workers do not outlive the primary', async (t) => {
  const site = new Site(t);
  site.configure();
  const edge = await serveCli(site);
  edge.child.kill('SIGKILL');
  await edge.exit;
  await t.rejects(edge.get('/'), { code: 'ECONNREFUSED' });
});

t.test('SIGTERM lets a download finish, and closes idle connections', async (t) => {
  const site = new Site(t);
  const file = site.addSparse(40 * 2 ** 20);
  site.configure();
  const edge = await serveCli(site);
  const idle = edge.connect();
  idle.socket.write(headFor('status.html'));
  await eventually(() => idle.received);
  const response = await edge.open(file.id);
  process.kill(-edge.child.pid, 'SIGTERM');
  await idle.closed;
  t.equal((await collect(response)).complete, true);
  t.equal(await edge.exit, 0);
});

t.test('a closed log pipe does not stop serving', async (t) => {
  const site = new Site(t);
  const [file, port] = [site.add(), await freePort()];
  const run = launchCli(site, [
    'serve',
    '-c',
    site.configure({ log_filename: '' }),
    '--listen',
    `127.0.0.1:${port}`,
    '--workers',
    '1',
  ]);
  await eventually(() => run.stderr.includes('serving'));
  run.child.stderr.destroy();
  const edge = clientFor(`http://127.0.0.1:${port}`);
  for (let i = 0; i < 5; i++) t.equal((await edge.get('missing')).status, 404);
  t.equal((await edge.get(file.id)).status, 200);
});
