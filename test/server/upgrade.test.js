import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import jwt from 'jsonwebtoken';
import t from 'tap';
import { ADMIN_ON, adminOf } from '../support/admin.js';
import { clientFor, collect, eventually, freePort } from '../support/client.js';
import { childrenOf, findProgram, isRunning, launch, MAIN, needs, serveCli } from '../support/programs.js';
import { NEEDS_PROC, Site, TOKENS_ON } from '../support/site.js';
import { SOCKET_KINDS } from '../support/transport.js';

t.jobs = 2;

const PID_FILE = { 'edge.pid_file': 'edge.pid' };
const primaryOf = (site) => Number(fs.readFileSync(`${site.dir}/edge.pid`, 'utf8'));
const titleOf = (pid) => fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0')[0];

/** Gives the old primary's process id once a new one is in charge. */
async function upgrade(site) {
  const old = primaryOf(site);
  process.kill(old, 'SIGUSR2');
  await eventually(() => primaryOf(site) !== old);
  await site.logged(new RegExp(`process ${primaryOf(site)} is now the primary`));
  return old;
}

/** Waits for an old primary to exit. If it does not, the failure says which of its processes are left. */
function exitOf(pid) {
  return eventually(
    () => !isRunning(pid),
    () => `process ${pid} exit; left are ${[pid, ...childrenOf(pid)].map(titleOf).join(', ')}`,
  );
}

/** Asks without pause until `stop`, which gives each distinct outcome. */
function steadyLoad(t, requests) {
  const outcomes = new Set();
  let isStopped = false;
  t.teardown(() => (isStopped = true));
  const visitors = requests.map(async ({ file, ...options }) => {
    while (!isStopped) {
      const outcome = await once(http.get({ agent: false, ...options }), 'response')
        .then(([response]) => collect(response))
        .then(({ status, body }) => (file && !body.equals(file.data) ? 'wrong bytes' : status), String);
      outcomes.add(outcome);
    }
  });
  return { stop: () => ((isStopped = true), Promise.all(visitors).then(() => [...outcomes])) };
}

for (const [kind, settings] of Object.entries(SOCKET_KINDS)) {
  t.test(`two upgrades under steady load fail no request, on ${kind}`, { ...NEEDS_PROC }, async (t) => {
    const site = new Site(t);
    const socketPath = `${site.dir}/edge.sock`;
    const [file, film] = [site.add({ data: randomBytes(30_000) }), site.add({ data: randomBytes(24 << 20) })];
    const configure = (round) =>
      site.configure({
        ...settings,
        ...ADMIN_ON,
        ...PID_FILE,
        'edge.listen': `127.0.0.1:0, unix:${socketPath}`,
        'edge.response_header': `X-Round: ${round}`,
        // It must not be what limits the old workers.
        'edge.shutdown_timeout': 0,
      });
    configure(0);
    const edge = await serveCli(site, ['--workers', '2']);
    const admin = await adminOf(site);
    const { host, port } = edge;
    const agent = new http.Agent({ keepAlive: true });
    const path = `/${file.id}`;
    const load = steadyLoad(t, [
      ...[agent, agent, false, false].map((agent) => ({ host, port, path, agent, file })),
      { socketPath, path, file },
      { host, port, path: '/status.html', agent },
      { host: admin.host, port: admin.port, path: '/readyz' },
    ]);

    // An old worker accepts until it has read the order to stop, so it may take a download meant for a new one.
    const downloadFrom = (round) =>
      eventually(async () => {
        const download = await edge.open(film.id);
        return download.headers['x-round'] === String(round) ? download : void download.destroy();
      });
    const retiring = [];
    for (const round of [1, 2]) {
      const download = await downloadFrom(round - 1);
      configure(round);
      retiring.push({ download, pid: await upgrade(site) });
    }
    (await downloadFrom(2)).destroy();
    const primary = primaryOf(site);
    t.strictSame([retiring[0].pid, primary, ...childrenOf(primary)].map(titleOf), [
      'fdfs-edge: primary (draining)',
      'fdfs-edge: primary',
      'fdfs-edge: worker',
      'fdfs-edge: worker',
    ]);
    const firstExit = once(edge.child, 'exit');
    for (const { download, pid } of retiring) {
      t.ok((await collect(download)).body.equals(film.data));
      await exitOf(pid);
    }
    t.strictSame(await firstExit, [0, null]);
    t.strictSame(await load.stop(), [200]);
    agent.destroy();
    t.equal((await clientFor(`unix:${socketPath}`).get(file.id)).status, 200);
    t.equal(primaryOf(site), primary);

    process.kill(primary, 'SIGTERM');
    await edge.exit;
    t.strictSame([socketPath, `${site.dir}/edge.pid`].filter(fs.existsSync), [], 'the last one cleans up');
  });
}

t.test(
  'under systemd, the new primary is named to it, and is left to it',
  needs('systemd-notify', 'python3'),
  async (t) => {
    const site = new Site(t);
    const NOTIFY_SOCKET = `${site.dir}/notify.sock`;
    const receive =
      'import socket, sys\ns = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind(sys.argv[1])\nwhile True: print(s.recv(999).decode(), flush=True)';
    const systemd = launch(site, 'python3', ['-c', receive, NOTIFY_SOCKET]);
    await eventually(() => fs.existsSync(NOTIFY_SOCKET));
    site.configure(PID_FILE);
    const edge = await serveCli(site, ['--workers', '1'], { env: { NOTIFY_SOCKET } });
    await edge.open(site.addSparse(2 ** 30).id);
    const old = await upgrade(site);
    t.ok(await eventually(() => systemd.stdout.includes(`MAINPID=${primaryOf(site)}\n`)));
    t.notOk(childrenOf(old).includes(primaryOf(site)));
  },
);

/** Serves, and begins an upgrade whose new workers do not start until `goOn()`. */
async function serveWithSlowSuccessor(site, settings) {
  site.configure(settings);
  const hold = `const isSuccessor = process.env.FDFS_HANDOVER !== undefined;
    if (isSuccessor) process.env.NODE_OPTIONS = '--import ${site.write(
      'hold.mjs',
      `import fs from 'node:fs';
      fs.writeFileSync('${site.dir}/held', '');
      while (!fs.existsSync('${site.dir}/go')) await new Promise((resolve) => setTimeout(resolve, 20));`,
    )}';
    await import(${JSON.stringify(MAIN)});`;
  const run = launch(site, process.execPath, [
    site.write('entry.mjs', hold),
    'serve',
    '-c',
    site.conf,
    '--workers',
    '1',
  ]);
  const { msg } = await site.logged(/serving group1/);
  run.child.kill('SIGUSR2');
  await eventually(() => fs.existsSync(`${site.dir}/held`));
  return Object.assign(run, clientFor(/ on (\S+)$/.exec(msg)[1]), { goOn: () => site.write('go', '') });
}

t.test('a reload during an upgrade reaches the new primary', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  const edge = await serveWithSlowSuccessor(site, PID_FILE);
  site.configure({ ...PID_FILE, ...TOKENS_ON });
  edge.child.kill('SIGHUP');
  await site.logged(/is reloaded/);
  edge.goOn();
  await exitOf(edge.child.pid);
  t.ok(await eventually(async () => (await edge.get(site.add().id)).status === 403));
});

t.test(
  'a stop during an upgrade ends both primaries before the old one exits',
  { ...NEEDS_PROC },
  async (t) => {
    const site = new Site(t);
    const edge = await serveWithSlowSuccessor(site, PID_FILE);
    const children = childrenOf(edge.child.pid);
    const exited = once(edge.child, 'exit');
    edge.child.kill('SIGTERM');
    await site.logged(/stopping on SIGTERM/);
    edge.goOn();
    t.strictSame(await exited, [0, null]);
    t.strictSame(children.filter(isRunning), []);
    await t.rejects(edge.get('/'), { code: 'ECONNREFUSED' });
  },
);

t.test(
  'an old worker that hangs as it exits does not keep its primary alive',
  { ...NEEDS_PROC },
  async (t) => {
    const site = new Site(t);
    const hang = site.write(
      'hang.mjs',
      `const forever = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    if (process.argv[1].endsWith('worker.js')) process.on('exit', forever);`,
    );
    site.configure(PID_FILE);
    const edge = await serveCli(site, undefined, { env: { NODE_OPTIONS: `--import ${hang}` } });
    const [worker] = childrenOf(edge.child.pid);
    await exitOf(await upgrade(site));
    t.notOk(isRunning(worker));
    t.ok(await site.logged(new RegExp(`worker ${worker} hung as it exited, and was killed`)));
    t.equal((await edge.get(site.add().id)).status, 200);
  },
);

t.test('an upload that spans an upgrade is stored whole', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  const secret = 's'.repeat(32);
  site.configure({
    ...PID_FILE,
    'edge.api.jwt_secret': secret,
    'edge.api.backend': 'local',
    'edge.api.directory': 'state',
  });
  const edge = await serveCli(site);
  const token = jwt.sign({ sub: 'a', scope: 'upload' }, secret, { expiresIn: 600 });
  const data = randomBytes(2_000_000);
  const headers = { authorization: `Bearer ${token}`, 'content-length': data.length, expect: '100-continue' };
  const request = http.request(`${edge.url}/api/files?name=a.bin`, { method: 'POST', headers, agent: false });
  await once(request, 'continue');
  request.write(data.subarray(0, 1_000_000));
  await upgrade(site);
  const [response] = await once(request.end(data.subarray(1_000_000)), 'response');
  const [{ id }] = JSON.parse((await collect(response)).body).files;
  t.ok((await edge.get(id)).body.equals(data));
});

t.test('an upgrade that fails is logged, and changes nothing', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  const socketPath = `${site.dir}/edge.sock`;
  const settings = { ...PID_FILE, 'edge.listen': `127.0.0.1:0, unix:${socketPath}` };
  site.configure(settings);
  const entry = site.write('entry.mjs', `import ${JSON.stringify(MAIN)};`);
  const run = launch(site, process.execPath, [entry, 'serve', '-c', site.conf, '--workers', '1']);
  await site.logged(/serving group1/);
  const taken = await new Site(t).serve();

  for (const [breakIt, cause] of [
    [() => site.configure({ ...settings, response_mode: 'proxi' }), 'proxi'],
    [() => site.configure({ ...settings, 'edge.admin_listen': `127.0.0.1:${taken.port}` }), 'it is in use'],
    [
      () => site.configure({ ...settings, 'edge.pid_file': 'nowhere/edge.pid' }),
      'edge.pid_file: cannot write',
    ],
    [() => site.write('entry.mjs', 'import "./half-installed.js";'), 'exited with code 1'],
  ]) {
    breakIt();
    run.child.kill('SIGUSR2');
    await site.logged(new RegExp(`the upgrade failed, and this primary goes on: .*${cause}`));
    await eventually(() => childrenOf(run.child.pid).length === 1);
    t.equal(primaryOf(site), run.child.pid);
    t.equal((await clientFor(`unix:${socketPath}`).get(site.add().id)).status, 200);
  }
});

t.test('an upgrade follows edge.listen, and SIGTERM hurries an old primary', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  const settings = { ...PID_FILE, 'edge.shutdown_timeout': 0 };
  site.configure(settings);
  const edge = await serveCli(site);
  const stalled = await edge.open(site.addSparse(2 ** 30).id);
  const port = await freePort();
  site.configure({ ...settings, 'edge.listen': `127.0.0.1:${port}` });
  const old = await upgrade(site);
  await eventually(() =>
    edge.head('/').then(
      () => false,
      ({ code }) => code === 'ECONNREFUSED',
    ),
  );

  process.kill(old, 'SIGTERM');
  await exitOf(old);
  t.equal((await collect(stalled)).complete, false);
  t.equal((await clientFor(`http://127.0.0.1:${port}`).get('/status.html')).status, 200);
  t.ok(isRunning(primaryOf(site)));
});

t.test(
  "systemd's sockets stand in for the settings, through an upgrade too",
  needs('systemd-socket-activate'),
  async (t) => {
    const site = new Site(t);
    const [file, socketPath] = [site.add(), `${site.dir}/edge.sock`];
    const [port, adminPort] = [await freePort(), await freePort()];
    site.configure(PID_FILE);
    const listen = [`127.0.0.1:${port}`, socketPath, `127.0.0.1:${adminPort}`].flatMap((address) => [
      '-l',
      address,
    ]);
    const run = launch(site, findProgram('systemd-socket-activate'), [
      ...[...listen, '--fdname=http:http:admin'],
      ...[process.execPath, MAIN, 'serve', '-c', site.conf, '--workers', '1'],
    ]);
    await eventually(() => run.stderr.includes(String(adminPort)));
    const statuses = async () => [
      (await clientFor(`http://127.0.0.1:${port}`).get(file.id)).status,
      (await clientFor(`unix:${socketPath}`).get(file.id)).status,
      (await clientFor(`http://127.0.0.1:${adminPort}`).get('/readyz')).status,
    ];
    t.strictSame(await statuses(), [200, 200, 200]);
    await site.logged(new RegExp(`serving .* on http://127.0.0.1:${port}, unix:${socketPath}"`));
    const old = await upgrade(site);
    await exitOf(old);
    t.strictSame(await statuses(), [200, 200, 200]);
    process.kill(primaryOf(site), 'SIGTERM');
    await run.exit;
    t.ok(fs.existsSync(socketPath), "the socket's file is systemd's to remove");
  },
);
