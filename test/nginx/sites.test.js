import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http2 from 'node:http2';
import https from 'node:https';
import t from 'tap';
import { SETTINGS } from '../../dist/config/table.js';
import { signLink } from '../../dist/index.js';
import { apiClient, apiSettings } from '../support/api.js';
import { collect } from '../support/client.js';
import { needs } from '../support/programs.js';
import { mint, SECRET, Site, TOKENS_ON } from '../support/site.js';
import { seen, settingsFor, shipped, SOCKET, startRecorder, startSite } from './shipped.js';

const NAME = 'files.example.com';
const NODES = ['192.0.2.11:8888', '192.0.2.12:8888', '192.0.2.21:8888', '192.0.2.22:8888'];
const socketOf = (site) => `${site.dir}/http.sock`;
const addressOf = (edge) => `127.0.0.1:${edge.port}`;
const balance = (site, addresses) =>
  startSite(site, 'balancer', Object.fromEntries(NODES.map((node, index) => [node, addresses[index]])));

async function startTls(site, upstream) {
  const [cert, key] = [`${site.dir}/cert.pem`, `${site.dir}/key.pem`];
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${NAME}`;
  execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'ignore' });
  const nginx = await startSite(site, 'tls', {
    '127.0.0.1:8888': upstream,
    [`/etc/ssl/certs/${NAME}.pem`]: cert,
    [`/etc/ssl/private/${NAME}.key`]: key,
  });
  const tls = { ca: fs.readFileSync(cert), servername: NAME };
  const open = async (target, headers) => {
    const path = target.replace(/^\/?/, '/');
    const options = { ...tls, host: '127.0.0.1', port: nginx.port, path, headers, agent: false };
    return (await once(https.get(options), 'response'))[0];
  };
  return { ...nginx, tls, open, get: async (target, headers) => collect(await open(target, headers)) };
}

const overSocket = (name) => ({
  socket: true,
  start: (site) => startSite(site, name, { [SOCKET]: socketOf(site) }),
});
const SITES = {
  tls: { start: startTls, programs: ['openssl'] },
  socket: overSocket('socket'),
  accel: overSocket('accel'),
  balancer: { start: (site, upstream) => balance(site, Array(4).fill(upstream)) },
};

t.test('every site is tested here', async (t) => {
  t.strictSame(
    fs.readdirSync(new URL('../../nginx/sites-available', import.meta.url)).sort(),
    Object.keys(SITES)
      .map((name) => `fdfs-edge-${name}.conf`)
      .sort(),
  );
});

for (const [name, { start, socket, programs = [] }] of Object.entries(SITES)) {
  t.test(`${name}: in front of fdfs-edge`, needs('nginx', ...programs), async (t) => {
    const site = new Site(t);
    const edge = await site.serve({
      ...settingsFor(name),
      ...TOKENS_ON,
      'edge.listen': socket ? `unix:${socketOf(site)}` : '127.0.0.1:0',
      'edge.cache_control': 'public, max-age=60',
      ...(name === 'balancer' && { 'edge.trusted_proxies': '127.0.0.1' }),
    });
    const nginx = await start(site, addressOf(edge));
    const page = site.add({ extension: 'html' });
    const link = signLink(page.id, { secret: SECRET });

    for (const [title, target, status, headers] of [
      ['a page', link, 200, { 'accept-encoding': 'gzip' }],
      ['a range', link, 206, { range: 'bytes=10-19' }],
      ['a revalidation', link, 304, { 'if-none-match': (await edge.get(link)).headers.etag }],
      ['the longest download name', `${link}&filename=${encodeURIComponent('文'.repeat(266))}`, 200],
      ['no token', page.id, 403],
    ]) {
      const direct = seen(await edge.get(target, headers));
      t.strictSame(seen(await nginx.get(target, headers)), { ...direct, status }, title);
    }

    const missing = mint().id;
    await nginx.get(missing, { 'x-forwarded-for': '203.0.113.9' });
    t.match(await site.logged(new RegExp(missing)), { client: '127.0.0.1' }, 'the true address is logged');

    await edge.close();
    t.equal((await nginx.get(link, { referer: `http://${NAME}${link}` })).status, 502);
    t.match(await nginx.logged('" 502 '), page.id, 'the access log has the path');
    const token = /token=(\w+)/.exec(link)[1];
    t.notMatch(nginx.log('access') + nginx.log('error') + nginx.stderr, token, 'and no log has the token');
  });

  t.test(`${name}: what the upstream sees`, needs('nginx', ...programs), async (t) => {
    const site = new Site(t);
    const upstream = await startRecorder(site, socket ? { path: socketOf(site) } : undefined);
    const nginx = await start(site, upstream.address);
    const target = '/group1/M00/00/0A/a%2Eb?filename=%25E6+x&redirect=1';
    const forged = { 'x-forwarded-for': '203.0.113.9', 'x-sendfile-type': 'forged' };
    for (let count = 0; count < 3; count++) await nginx.get(target, { host: NAME, ...forged });

    const { url, headers } = upstream.requests.at(-1);
    t.equal(url, target, 'the target, untouched');
    t.equal(headers.host, NAME);
    t.equal(headers['x-forwarded-for'], '127.0.0.1');
    t.equal(headers['x-sendfile-type'], name === 'accel' ? 'X-Accel-Redirect' : undefined);
    t.equal(upstream.connections, 1, 'one connection serves all');

    // More than the sockets can hold, so nginx must either wait for the visitor or use the disk.
    const large = Buffer.alloc(32 << 20);
    upstream.respond = (response) => response.end(large);
    const temporary = `${site.dir}/nginx-proxy`;
    const { mtimeMs } = fs.statSync(temporary);
    const download = await nginx.open(target);
    upstream.respond = undefined;
    for (let count = 0; count < 20; count++) await nginx.get(target);
    t.equal((await collect(download)).body.length, large.length);
    t.equal(fs.statSync(temporary).mtimeMs, mtimeMs, 'a stalled download makes no temporary file');
  });

  t.test(`${name}: nginx drops an idle connection before fdfs-edge does`, async (t) => {
    const upstreams = shipped(`sites-available/fdfs-edge-${name}.conf`).match(/^upstream [^}]+/gm);
    for (const block of upstreams)
      t.ok(
        Number(/keepalive_timeout (\d+)s/.exec(block)[1]) < parseInt(SETTINGS['edge.idle_timeout'].default),
      );
  });
}

t.test('tls: speaks HTTP/2', needs('nginx', 'openssl'), async (t) => {
  const site = new Site(t);
  const file = site.add();
  const nginx = await startTls(site, addressOf(await site.serve()));
  const session = http2.connect(`https://127.0.0.1:${nginx.port}`, nginx.tls);
  const body = Buffer.concat(await session.request({ ':path': `/${file.id}` }).toArray());
  session.destroy();
  t.ok(body.equals(file.data));
});

t.test('socket: a peer fetches a lagging file through it', needs('nginx'), async (t) => {
  const [source, replica] = [new Site(t), new Site(t)];
  await source.serve({ ...settingsFor('socket'), ...TOKENS_ON, 'edge.listen': `unix:${socketOf(source)}` });
  const nginx = await SITES.socket.start(source);
  const edge = await replica.serve({
    ...TOKENS_ON,
    'edge.listen': `unix:${socketOf(replica)}`,
    'edge.peer_port': nginx.port,
    'edge.peers': '127.0.0.3',
    'edge.address_map': `127.0.0.3=127.0.0.1:${nginx.port}`,
  });
  const file = source.add({ source: '127.0.0.3' });
  const { body } = await edge.get(signLink(file.id, { secret: SECRET }), { host: 'any.example' });
  t.ok(body.equals(file.data));
});

t.test('balancer: routes by group, spreads files and fails over', needs('nginx'), async (t) => {
  const site = new Site(t);
  const nodes = await Promise.all(NODES.map(() => startRecorder(site)));
  const nginx = await balance(
    site,
    nodes.map(({ address }) => address),
  );
  const ask = async (targets) => {
    const statuses = new Set();
    for (const target of targets) statuses.add((await nginx.get(target)).status);
    return { statuses: [...statuses], counts: nodes.map(({ requests }) => requests.splice(0).length) };
  };
  const reached = ({ counts }) => counts.map(Boolean);
  const files = (group) => Array.from({ length: 40 }, () => mint({ group }).id);

  t.strictSame(reached(await ask(files('group1'))), [true, true, false, false]);
  t.strictSame(reached(await ask(files('group2'))), [false, false, true, true]);
  t.strictSame(await ask([mint({ group: 'group3' }).id]), { statuses: [404], counts: [0, 0, 0, 0] });

  const { id } = mint();
  const links = Array.from({ length: 20 }, (_, ts) => `${id}?ts=${ts}`);
  t.strictSame((await ask(links)).counts.filter(Boolean), [20], 'one file stays on one node');

  for (const status of [404, 502, 503]) {
    for (const node of nodes) node.respond = (response) => response.writeHead(status).end();
    const { statuses, counts } = await ask(files('group1'));
    t.strictSame(
      [statuses, counts[0] + counts[1]],
      [[status], 40],
      `a ${status} is final, and fails no node`,
    );
  }

  for (const node of nodes) node.respond = undefined;
  await nodes[0].stop();
  t.strictSame(await ask(files('group1')), { statuses: [200], counts: [0, 40, 0, 0] }, 'a dead node');
});

t.test('an upload passes through, and its URL leads back', needs('nginx'), async (t) => {
  const site = new Site(t);
  await site.serve({
    ...settingsFor('socket'),
    ...apiSettings(site),
    'edge.listen': `unix:${socketOf(site)}`,
  });
  const nginx = await SITES.socket.start(site);
  const data = randomBytes(3 * 2 ** 20);
  const { url } = await apiClient(nginx.url).upload(data);
  t.ok(url.startsWith(`${nginx.url}/group1/`), url);
  t.ok(data.equals((await nginx.get(new URL(url).pathname)).body));
});
