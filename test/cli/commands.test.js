import { generateKeyPairSync } from 'node:crypto';
import t from 'tap';
import { skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { runCli } from '../support/programs.js';
import { mint, Site, TOKENS_ON } from '../support/site.js';

t.jobs = 3;

t.test('check', async (t) => {
  const site = new Site(t);
  t.match(await runCli(site, ['check', '-c', site.configure({ 'edge.access_log': 'absent/access.log' })]), {
    code: 0,
    stdout: /warning: edge.access_log: this user cannot write[^]*is good.*tokens off/,
  });
  t.match(await runCli(site, ['check', '-c', site.configure({ group_name: 'a b', flv_support: 'maybe' })]), {
    code: 1,
    stderr: /2 problems/,
  });
});

t.test('check --online', { skip: skipWithoutLoopbackRange }, async (t) => {
  const { site, source, settings } = await startGroup(t);
  const check = () => runCli(site, ['check', '--online', '-c', site.configure(settings)]);
  t.match(await check(), {
    code: 0,
    stdout: /ok +tracker[^]*ok +this node's daemon[^]*ok +group1 http:\/\/127.0.0.3/,
  });
  await source.peer.stop();
  t.match(await check(), {
    code: 1,
    stdout: /FAILED +group1 http:\/\/127.0.0.3.*ECONNREFUSED\b.*\n +ok +group1 daemon 127.0.0.3/,
  });
});

t.test('check --listen looks for peers on that port', { skip: skipWithoutLoopbackRange }, async (t) => {
  const { site, port, settings } = await startGroup(t);
  const conf = site.configure({ ...settings, 'edge.listen': '127.0.0.2:0' });
  const { stdout } = await runCli(site, ['check', '--online', '-c', conf, '--listen', `127.0.0.2:${port}`]);
  t.match(stdout, new RegExp(`ok +group1 http://127.0.0.3:${port}\\b`));
});

t.test('sign makes links that work, for as long as was asked', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const keyFile = site.write('private.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }));
  const edge = await site.serve({
    ...TOKENS_ON,
    'edge.jwt.secret': 'a secret of thirty-two bytes or more',
    'edge.jwt.public_key': site.write('public.pem', publicKey.export({ type: 'spki', format: 'pem' })),
  });
  const sign = (...flags) => runCli(site, ['sign', '-c', site.conf, ...flags]);
  for (const [flags, parameter, seconds] of [
    [[], 'token', 600],
    [['--ttl', '90'], 'token', 90],
    [['--ttl', '2h'], 'token', 7200],
    [['--ttl', 'never'], 'token', 2_592_000],
    [['--jwt', '--ttl', '90'], 'jwt', 90],
    [['--key', keyFile], 'jwt', 600],
  ]) {
    const link = (await sign(...flags, id)).stdout.trim();
    const maxAge = Number(/max-age=(\d+)/.exec((await edge.get(link)).headers['cache-control'])?.[1]);
    t.ok(
      link.startsWith(`/${id}?${parameter}=`) && maxAge <= seconds && maxAge > seconds - 30,
      flags.join(' '),
    );
  }
  t.match(
    (await sign('--base-url', 'https://img.example/', `http://old.example/${id}?token=old`)).stdout,
    `https://img.example/${id}?token=`,
  );
  t.match(await sign('--ttl', 'soon', id), { code: 1, stderr: /--ttl soon: expected a duration/ });
  t.match(await sign('photo.jpg'), { code: 1, stderr: /expected an id/ });
});

t.test('info', async (t) => {
  const site = new Site(t);
  const id = 'group1/M00/00/00/oYYBAGsosU-ISbUMAABGjUbul-QAAAAAQAADgAAAEcA358.jpg';
  const json = async (...args) => JSON.parse((await runCli(site, ['info', '--json', ...args])).stdout);
  t.has(await json(`https://img.example/${id}?token=a#b`), {
    id,
    group: 'group1',
    kind: 'trunk',
    source: 100001,
    size: 18061,
    trunkFile: '000001',
  });
  t.has(await json(id.slice(7).replace('.jpg', '_s.jpg')), { group: null, kind: 'slave', size: null });
  t.match((await runCli(site, ['info', id])).stdout, /created +2026-12-21T04:55:43/);

  const absent = mint();
  t.match(await json('-c', site.configure(TOKENS_ON), absent.id), {
    size: 3000,
    path: site.pathOf(absent.id),
    token: /^missing/,
    outcome: /^403.*With a good token, 404: there is no file.*this node is its source/,
  });
});

t.test('sign and info know S3 objects and thumbnails', async (t) => {
  const site = new Site(t);
  const conf = site.configure({
    ...TOKENS_ON,
    'edge.thumbnail.sizes': '100x100',
    'edge.s3.endpoint': 'http://127.0.0.1:1',
    'edge.s3.bucket': 'media',
    'edge.s3.access_key': 'a',
    'edge.s3.secret_key': 'b',
  });
  const sign = async (id) => (await runCli(site, ['sign', '-c', conf, id])).stdout.trim();
  const info = async (link) => JSON.parse((await runCli(site, ['info', '--json', '-c', conf, link])).stdout);

  const link = await sign('s3:年报/a #1?.pdf');
  t.match(link, /^\/s3\/%E5%B9%B4%E6%8A%A5\/a%20%231%3F\.pdf\?token=/);
  t.match(await info(link), { id: 's3:年报/a #1?.pdf', token: /^valid/, outcome: /from the bucket media/ });
  const small = (await sign(site.add({ extension: 'jpg' }).id)).replace('.jpg', '_100x100.jpg');
  t.match(await info(small), { token: /^valid/, outcome: /100x100 thumbnail.*original gets 200/ });
});

t.test('each command has help', async (t) => {
  const site = new Site(t);
  for (const command of ['serve', 'check', 'status', 'sign', 'info', 'demo']) {
    t.match(await runCli(site, [command, '--help']), { code: 0, stdout: `Usage: fdfs-edge ${command}` });
  }
});
