import fs from 'node:fs';
import os from 'node:os';
import t from 'tap';
import { keyOfVariable } from '../../dist/config/keys.js';
import { migrated, MODULE } from '../migrate/site.js';
import { clientFor, eventually, freePort } from '../support/client.js';
import { launch, launchCli, MAIN, needs, serveCli } from '../support/programs.js';
import { Site } from '../support/site.js';
import { pathOf, runProgram, shipped } from './shipped.js';

/** The variables that a Dockerfile, a Compose file or a manifest sets. */
function environmentOf(name) {
  const settings = shipped(name).matchAll(/(FDFS_EDGE_\w+)(?:=|: |, value: )'?([^'\s]+)/g);
  return Object.fromEntries([...settings].map((match) => match.slice(1)));
}

t.test('every variable is a setting', async (t) => {
  const files = fs
    .readdirSync(pathOf(''), { recursive: true })
    .filter((name) => fs.statSync(pathOf(name)).isFile());
  const texts = [...files, '../docs/deployment.md'].map(shipped);
  for (const name of new Set(texts.join('\n').match(/FDFS_EDGE_\w+/g))) t.ok(keyOfVariable(name), name);
});

for (const name of ['docker/compose.yaml', 'kubernetes/storage.yaml']) {
  t.test(`${name}: with its variables, a node waits for a new volume`, async (t) => {
    const site = new Site(t);
    const admin = `127.0.0.1:${await freePort()}`;
    site.configure();
    fs.rmdirSync(`${site.dir}/store0/data`);
    const env = { ...environmentOf(name), FDFS_EDGE_LISTEN: '127.0.0.1:0', FDFS_EDGE_ADMIN_LISTEN: admin };
    const edge = await serveCli(site, [], { env });
    const statusOf = async (path) => (await clientFor(`http://${admin}`).get(path)).status;

    t.equal(await statusOf('/healthz'), 200, 'alive');
    await eventually(async () => (await statusOf('/readyz')) === 503);
    const file = site.add();
    await eventually(async () => (await statusOf('/readyz')) === 200);
    t.ok((await edge.get(file.id)).body.equals(file.data), 'serves once the daemon has made the store');
  });
}

for (const name of ['docker/compose.yaml', 'kubernetes/storage.yaml']) {
  t.test(`${name}: the file that it names keeps a site's token checks`, async (t) => {
    const site = new Site(t);
    site.write('storage.conf', fs.readFileSync(site.configure()));
    site.write('http.conf', 'http.anti_steal.check_token = true\nhttp.anti_steal.secret_key = hush\n');
    site.configure({}, '#include http.conf\n');
    site.conf = `${site.dir}/${/serve,? -c,? \/etc\/fdfs\/([\w.]+)/.exec(shipped(name))[1]}`;
    t.equal((await (await serveCli(site)).get(site.add().id)).status, 403);
  });
}

t.test("the unit serves the migrated file with its rules, and leaves nginx's logs alone", async (t) => {
  const site = new Site(t);
  const [, name] = /^ExecStart=.* -c \/etc\/fdfs\/(.+)/m.exec(shipped('systemd/fdfs-edge.service'));
  t.match(shipped('../docs/moving-from-the-module.md'), `--out /etc/fdfs/${name}`);
  const [port, logs] = [await freePort(), `${site.dir}/nginx-logs`];
  const nginxConf = `http { access_log ${logs}/access.log; error_log ${logs}/error.log;
    server { listen 127.0.0.1:${port}; deny 127.0.0.1; ${MODULE} } }`;
  fs.mkdirSync(logs);
  const { file } = migrated(site, nginxConf, { settings: { log_filename: undefined } });
  t.match(file, `log_filename = ${logs}`);
  fs.rmdirSync(logs);

  const variables = shipped('systemd/fdfs-edge.env')
    .replace('/var/log/fdfs-edge', site.dir)
    .replace(':9888', ':0');
  const env = Object.fromEntries([...variables.matchAll(/^(\w+)=(.*)/gm)].map((match) => match.slice(1)));
  const run = launchCli(site, ['serve', '-c', site.write(name, file), '--workers', '1'], { env });
  await eventually(
    () => (run.stdout + run.stderr).includes('serving'),
    () => `a start: ${run.stderr}`,
  );
  t.notMatch(run.stderr, 'cannot be opened');
  t.equal((await clientFor(`http://127.0.0.1:${port}`).get(site.add().id)).status, 403);
  await eventually(() => fs.readFileSync(`${site.dir}/access.log`, 'utf8').includes(' 403 '));
});

t.test("the Dockerfile's health check follows the server", async (t) => {
  const site = new Site(t);
  const admin = `127.0.0.1:${await freePort()}`;
  const [, command] = /^HEALTHCHECK[^]*?CMD (.*)/m.exec(shipped('docker/Dockerfile'));
  const shippedAddress = environmentOf('docker/Dockerfile').FDFS_EDGE_ADMIN_LISTEN;
  if (!command.includes(shippedAddress)) return t.fail('it does not ask the admin port');
  const [, ...args] = JSON.parse(command.replace(shippedAddress, admin));
  const check = () => launch(site, process.execPath, args).exit;

  site.configure({ 'edge.admin_listen': admin });
  const edge = await serveCli(site);
  t.equal(await check(), 0);
  await edge.kill();
  t.equal(await check(), 1);
});

t.test('systemd accepts the unit, and finds it well confined', needs('systemd-analyze'), async (t) => {
  const site = new Site(t);
  const text = shipped('systemd/fdfs-edge.service').replace(
    /(?<=^Exec\w+=)fdfs-edge/gm,
    `${process.execPath} ${MAIN}`,
  );
  const unit = site.write('fdfs-edge.service', text);
  const verdict = await runProgram(site, 'systemd-analyze', ['verify', unit]);
  t.equal(verdict.code, 0, 'verify', verdict);
  t.notMatch(verdict.output, 'fdfs-edge.service', 'with no warning');
  const exposure = await runProgram(site, 'systemd-analyze', [
    'security',
    '--offline=true',
    '--threshold=20',
    unit,
  ]);
  t.equal(exposure.code, 0, 'an exposure of at most 2.0', exposure);
});

t.test('after logrotate, the server writes to a new file', needs('logrotate'), async (t) => {
  const site = new Site(t);
  site.configure();
  const edge = await serveCli(site);
  const rules = shipped('systemd/fdfs-edge.logrotate')
    .replace('/var/log/fdfs-edge', site.dir)
    .replace(/su .*/, process.getuid() === 0 ? `su ${os.userInfo().username} root` : '')
    .replace(/systemctl kill .*--signal=(\w+) .*/, `kill -$1 ${edge.child.pid}`);
  const file = site.write('logrotate.conf', rules);
  fs.chmodSync(file, 0o644);
  const rotation = await runProgram(site, 'logrotate', ['--force', '--state', `${site.dir}/state`, file]);
  t.strictSame(rotation, { code: 0, output: '' });

  await eventually(() => fs.existsSync(site.logFile));
  await eventually(
    async () => (await edge.get('/after')) && site.logLines().some(({ path }) => path === '/after'),
  );
  t.match(fs.readFileSync(`${site.logFile}.1`, 'utf8'), 'serving');
  t.notMatch(fs.readFileSync(site.logFile, 'utf8'), '"serving');
});
