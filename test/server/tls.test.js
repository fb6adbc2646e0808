import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { apiSettings } from '../support/api.js';
import { CLOSE, clientFor, collect, eventually, freePort, headFor, statusesIn } from '../support/client.js';
import { SELF, skipWithoutLoopbackRange, SOURCE, startGroup } from '../support/cluster.js';
import { childrenOf, findProgram, isRunning, launch, MAIN, needs, serveCli } from '../support/programs.js';
import { inEveryWay, mint, NEEDS_PROC, Site } from '../support/site.js';
import { makePair, NEEDS_OPENSSL, tlsClientFor } from '../support/tls.js';

t.jobs = 2;

const NEEDS_BOTH = { skip: NEEDS_OPENSSL.skip || NEEDS_PROC.skip };
const IN_A_GROUP = { skip: NEEDS_OPENSSL.skip || skipWithoutLoopbackRange };

async function secureSite(t) {
  const site = new Site(t);
  const [pair, port] = [makePair(site.dir, 'first'), await freePort()];
  const tlsOn = { ...pair.settings, 'edge.tls.listen': `127.0.0.1:${port}` };
  return { site, pair, port, tlsOn, secure: tlsClientFor(port, pair.cert) };
}

inEveryWay(
  t,
  'HTTPS is served beside HTTP',
  async (t, way) => {
    const { site, tlsOn, secure } = await secureSite(t);
    const plain = await site.serve({ ...way, ...tlsOn });
    const [small, large] = [site.add(), site.add({ data: randomBytes(5 << 20) })];
    for (const file of [small, large, site.pack({ data: randomBytes(200_000) })])
      for (const client of [secure, plain]) t.ok((await client.get(file.id)).body.equals(file.data));
    const range = await secure.get(large.id, { range: 'bytes=70000-' });
    t.ok(range.body.equals(large.data.subarray(70_000)), 'a range');

    const { socket, closed } = await secure.connect({ ALPNProtocols: ['h2', 'http/1.1'] });
    t.equal(socket.alpnProtocol, 'http/1.1');
    socket.write(headFor(small.id) + headFor(small.id, 'Content-Length: 0') + headFor('absent', CLOSE));
    t.strictSame(statusesIn(await closed), [200, 200, 404], 'pipelined, and handed to node:http');

    const halfClosed = await secure.connect();
    halfClosed.socket.end(headFor(large.id), 'latin1');
    t.ok((await halfClosed.closed).endsWith(large.data.toString('latin1')), 'a client that has sent all');
  },
  NEEDS_OPENSSL,
);

t.test('a close is announced, so that OpenSSL sees no truncation', { ...NEEDS_OPENSSL }, async (t) => {
  const { site, port, tlsOn } = await secureSite(t);
  await site.serve(tlsOn);
  const client = launch(site, 'openssl', ['s_client', '-quiet', '-connect', `127.0.0.1:${port}`]);
  client.child.stdin.write(headFor(site.add({ data: 'the end' }).id, CLOSE));
  t.equal(await client.exit, 0, client.stderr);
  t.match(client.stdout, /the end$/);
});

t.test('the limits hold', { ...NEEDS_BOTH }, async (t) => {
  const { site, port, tlsOn, secure } = await secureSite(t);
  await site.serve({ ...tlsOn, 'edge.head_timeout': '500ms', 'edge.send_timeout': '500ms' });
  const raw = clientFor(`http://127.0.0.1:${port}`);

  const trickle = raw.connect();
  trickle.socket.write(Buffer.from([0x16, 3, 1, 0x3f, 0]));
  const dripping = setInterval(() => trickle.socket.write('\x01'), 50);
  t.strictSame(await Promise.all([raw.connect().closed, trickle.closed]), ['', ''], 'handshakes time out');
  clearInterval(dripping);

  for (const [head, status] of [
    ['GET / HT', 408],
    [headFor('', `Cookie: ${'c'.repeat(20_000)}`), 431],
  ]) {
    const { socket, closed } = await secure.connect();
    socket.write(head);
    t.strictSame(statusesIn(await closed), [status]);
  }

  const stalled = await secure.open(site.addSparse(2 ** 30).id);
  await site.logged(/send_timeout/);
  t.equal((await collect(stalled)).complete, false, 'a client that reads nothing is cut');

  await raw.raw(headFor('status.html'));
  t.match(await site.logged(/http request/), { reason: 'tls', client: '127.0.0.1' }, 'plain HTTP is named');
});

t.test('a bad record or a renegotiation ends the connection', { ...NEEDS_OPENSSL }, async (t) => {
  const { site, port, tlsOn, secure } = await secureSite(t);
  await site.serve({ ...tlsOn, 'edge.head_timeout': '1h', 'edge.idle_timeout': '1h' });
  const relay = net.createServer((client) => {
    const server = net.connect({ port, host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {});
    client
      .on('error', () => {})
      .pipe(server)
      .pipe(client);
    relay.emit('linked', server);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => relay.close());
  const [[toServer], { socket }] = await Promise.all([
    once(relay, 'linked'),
    secure.connect({ port: relay.address().port }),
  ]);
  socket.write(headFor('status.html'));
  await once(socket, 'data');
  toServer.write(Buffer.concat([Buffer.from([0x17, 3, 3, 0, 40]), Buffer.alloc(40)]));
  t.ok(await site.logged(/bad record mac/));
  socket.destroy();
  toServer.destroy();

  const old = await secure.connect({ maxVersion: 'TLSv1.2' });
  const refused = once(old.socket, 'error');
  old.socket.renegotiate({}, () => {});
  t.match((await refused)[0].message, /no renegotiation/);
  old.socket.destroy();
});

t.test("the API's links have the scheme that the client used", { ...NEEDS_OPENSSL }, async (t) => {
  const { site, port, tlsOn, secure } = await secureSite(t);
  const api = apiSettings(site);
  const plain = await site.serve({ ...tlsOn, ...api, 'edge.trusted_proxies': '127.0.0.1' });
  const baseBy = async (client, headers) =>
    JSON.parse((await client.get('api/openapi.json', headers)).body).servers[0].url;
  t.equal(await baseBy(secure), `https://127.0.0.1:${port}`);
  t.equal(await baseBy(plain), plain.url);
  t.equal(await baseBy(secure, { 'x-forwarded-proto': 'http' }), `http://127.0.0.1:${port}`);
});

t.test('a visitor on HTTPS is not redirected to plain HTTP', { ...IN_A_GROUP }, async (t) => {
  const { site, port, source, serve } = await startGroup(t);
  const [pair, tlsPort] = [makePair(site.dir, 'node'), await freePort(SELF)];
  const plain = await serve({
    ...pair.settings,
    'edge.tls.listen': `${SELF}:${tlsPort}`,
    response_mode: 'redirect',
  });
  const file = source.upload();
  t.equal((await plain.get(file.id)).headers.location, `http://${SOURCE}:${port}/${file.id}?redirect=1`);
  t.ok((await tlsClientFor(tlsPort, pair.cert, SELF).get(file.id)).body.equals(file.data));
  t.equal(source.peer.requests.length, 1, 'it was fetched from the plain port');
});

t.test('nodes that serve only HTTPS ask each other over it', { ...IN_A_GROUP }, async (t) => {
  const [here, there, port] = [new Site(t), new Site(t), await freePort(SELF)];
  const { cert } = makePair(here.dir, 'node');
  const [crt, key] = [`${here.dir}/node.crt`, `${here.dir}/node.key`];
  const onlyTls = (host) => ({
    'edge.listen': 'none',
    'edge.tls.listen': `${host}:${port}`,
    'edge.tls.certificate': crt,
    'edge.tls.key': key,
  });
  await there.serve(onlyTls(SOURCE));
  const { url } = await here.serve({
    ...onlyTls(SELF),
    'edge.peers': SOURCE,
    'edge.peer_ca_file': crt,
    storage_server_port: await freePort(SOURCE),
  });
  t.equal(url, `https://${SELF}:${port}`);
  const file = there.put(mint({ source: SOURCE }));
  t.ok((await tlsClientFor(port, cert, SELF).get(file.id)).body.equals(file.data));
});

/** Makes one request, and says what the handshake was like. */
async function visit(secure, options) {
  const { socket, closed } = await secure.connect({ rejectUnauthorized: false, ...options });
  const seen = { name: socket.getPeerCertificate().subject?.CN, isResumed: socket.isSessionReused() };
  seen.session = socket.getSession();
  socket.on('session', (session) => (seen.session = session)).write(headFor('status.html', CLOSE));
  const [status] = statusesIn(await closed);
  return { ...seen, status };
}

t.test('a reload changes the certificate, unless the new pair is bad', { ...NEEDS_BOTH }, async (t) => {
  const { site, pair, tlsOn, secure } = await secureSite(t);
  const [second, old] = [makePair(site.dir, 'second'), makePair(site.dir, 'old', { days: 0 })];
  site.configure(tlsOn);
  const { child, stderr } = await serveCli(site);
  const reloadWith = (cert, key) => (
    site.write('first.crt', cert),
    site.write('first.key', key),
    child.kill('SIGHUP')
  );

  reloadWith(second.cert, pair.key);
  await site.logged(/reload is refused.*first\.key does not match the certificate in .*CN=second/);
  reloadWith(old.cert, old.key);
  await site.logged(/reload is refused.*expired on/);
  const [worker] = childrenOf(child.pid);
  process.kill(worker, 'SIGKILL');
  await eventually(() => !isRunning(worker));
  t.has(await visit(secure), { name: 'first', status: 200 }, 'even a new worker has the old pair');

  const kept = await secure.connect();
  reloadWith(second.cert, second.key);
  await eventually(async () => (await visit(secure)).name === 'second');
  kept.socket.write(headFor('status.html', CLOSE));
  t.strictSame(statusesIn(await kept.closed), [200], 'open connections go on');
  const written = stderr + fs.readFileSync(site.logFile, 'utf8');
  for (const { key } of [pair, second, old])
    t.notOk(written.includes(key.split('\n')[1]), 'no key is logged');
});

t.test('one worker resumes the sessions of another', { ...NEEDS_BOTH }, async (t) => {
  const { site, tlsOn, secure } = await secureSite(t);
  site.configure(tlsOn);
  const [one, other] = childrenOf((await serveCli(site, ['--workers', '2'])).child.pid);
  const without = async (worker, options) => {
    process.kill(worker, 'SIGSTOP');
    await eventually(() => /\) T /.test(fs.readFileSync(`/proc/${worker}/stat`, 'utf8')));
    return visit(secure, options).finally(() => process.kill(worker, 'SIGCONT'));
  };
  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    const { session } = await without(one, { maxVersion });
    t.has(await without(other, { maxVersion, session }), { isResumed: true, status: 200 }, maxVersion);
  }
});

t.test('an upgrade fails no request, and may move a port to HTTPS', { ...NEEDS_BOTH }, async (t) => {
  const { site, pair, port, tlsOn, secure } = await secureSite(t);
  const [file, film] = [site.add(), site.add({ data: randomBytes(24 << 20) })];
  const otherPort = await freePort();
  site.configure({ ...tlsOn, 'edge.listen': `127.0.0.1:${otherPort}` });
  const { child } = await serveCli(site);
  const download = await secure.open(film.id);

  const outcomes = new Set();
  let isOver = false;
  const load = (async () => {
    for (; !isOver; await sleep(5))
      outcomes.add(await secure.get(file.id).then(({ status }) => status, String));
  })();
  site.configure({
    ...tlsOn,
    'edge.listen': 'none',
    'edge.tls.listen': `127.0.0.1:${port}, 127.0.0.1:${otherPort}`,
  });
  child.kill('SIGUSR2');
  await site.logged(/is now the primary/);
  t.ok((await collect(download)).body.equals(film.data), 'the old worker finishes its download');
  await eventually(() => !isRunning(child.pid));
  isOver = true;
  await load;
  t.strictSame([...outcomes], [200]);
  t.equal((await tlsClientFor(otherPort, pair.cert).get(file.id)).status, 200);
});

t.test(
  "systemd's socket at an HTTPS address is for HTTPS",
  needs('openssl', 'systemd-socket-activate'),
  async (t) => {
    const { site, port, tlsOn, secure } = await secureSite(t);
    const plainPort = await freePort();
    site.configure(tlsOn);
    const listen = [port, plainPort].flatMap((number) => ['-l', `127.0.0.1:${number}`]);
    const serve = [process.execPath, MAIN, 'serve', '-c', site.conf, '--workers', '1'];
    const run = launch(site, findProgram('systemd-socket-activate'), [...listen, ...serve]);
    await eventually(() => run.stderr.includes(String(plainPort)));
    t.equal((await secure.get('status.html')).status, 200);
    t.ok(await site.logged(new RegExp(`on http://127.0.0.1:${plainPort}, https://127.0.0.1:${port}"`)));
  },
);
