// A fetched file is one more source of bytes, whichever way it comes.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { signLink, verifyLink } from '../../dist/index.js';
import { collect, eventually } from '../support/client.js';
import { GATEWAY, PEER_MODIFIED, SOURCE, skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { needs } from '../support/programs.js';
import { mint, now, SECRET, Site, TOKENS_ON } from '../support/site.js';

if (skipWithoutLoopbackRange) t.plan(0, skipWithoutLoopbackRange);
t.jobs = 3;

const CLIENTS = { 'from a peer': {}, 'relayed from another group': GATEWAY };
const inBothClients = (title, body, options) => {
  for (const [way, settings] of Object.entries(CLIENTS))
    t.test(`${title}, ${way}`, { ...options }, (t) => body(t, settings));
};

function comparable({ status, headers, body }) {
  const text = JSON.stringify({ status, ...headers, date: 0 }) + body.toString('latin1');
  return text.replace(/[\da-f]{8}-[\da-f-]{27}/g, 'boundary');
}

for (const [way, settings] of Object.entries({ ...CLIENTS, 'from a daemon': {} })) {
  t.test(`every reply equals the local one, ${way}`, async (t) => {
    const { source, serve } = await startGroup(t);
    if (way === 'from a daemon') await source.peer.stop();
    const twin = new Site(t);
    const [local, edge] = [
      await twin.serve({ flv_support: true }),
      await serve({ flv_support: true, ...settings }),
    ];
    const master = source.upload({ extension: 'html' });
    for (const file of [
      master,
      source.upload({ data: '' }),
      source.upload({ data: randomBytes(600_000), extension: 'flv' }),
      source.upload({ appender: true, extension: 'flv' }),
      source.add({ id: master.id.replace('.html', '_150x150.jpg'), data: randomBytes(2000) }),
    ]) {
      fs.utimesSync(twin.put(file).path, new Date(PEER_MODIFIED), new Date(PEER_MODIFIED));
      const { etag } = (await local.head(file.id)).headers;
      for (const [method, query, headers] of [
        ['GET', '', {}],
        ['HEAD', '', {}],
        ['GET', '?filename=%E5%B9%B4.bin', {}],
        ['GET', '?start=100&end=900', {}],
        ['GET', '', { range: 'bytes=0-0' }],
        ['GET', '', { range: 'bytes=-700' }],
        ['GET', '', { range: 'bytes=900-999,5-9,-1' }],
        ['GET', '', { range: 'bytes=9999999-' }],
        ['GET', '', { range: 'bytes=5-9', 'if-range': '"old"' }],
        ['GET', '', { 'if-none-match': etag }],
        ['GET', '', { 'if-match': '"old"' }],
      ]) {
        const [got, expected] = await Promise.all(
          [edge, local].map((node) => node.send(method, file.id + query, headers)),
        );
        t.ok(
          comparable(got) === comparable(expected),
          `${method} ${file.id.slice(-12)}${query} ${JSON.stringify(headers)}`,
          {
            got: got.headers,
            expected: expected.headers,
          },
        );
      }
    }
    t.equal(
      (await edge.get(mint({ source: SOURCE }).id, { 'if-none-match': '*' })).status,
      404,
      'existence comes before 304',
    );
  });
}

inBothClients(
  'a request to a peer carries one range, Host and Referer, and nothing else of the visitor',
  async (t, settings) => {
    const { source, serve } = await startGroup(t);
    const { id } = source.upload({ data: randomBytes(600_000) });
    const edge = await serve(settings);
    const visitor = {
      host: 'img.example',
      referer: 'https://shop.example/',
      cookie: 'a=1',
      authorization: 'Basic eA==',
      te: 'trailers',
      expect: '100-continue',
    };
    await edge.get(`${id}?filename=a&v=1`, { ...visitor, range: 'bytes=1000-1999' });
    t.equal(source.peer.requests.length, 1);
    const [{ url, headers }] = source.peer.requests;
    t.equal(url.search, '?redirect=1');
    t.strictSame(
      { ...headers },
      { host: visitor.host, referer: visitor.referer, range: 'bytes=1000-1999', connection: 'keep-alive' },
    );
    await edge.get(id);
    for (let i = 0; i < 5; i++) await edge.head(id);
    for (let i = 0; i < 5; i++) await edge.get(mint({ source: SOURCE }).id);
    await edge.get(id);
    t.ok(source.peer.connections <= 3, 'connections are reused');
  },
);

inBothClients("a peer's own headers are not passed on", async (t, settings) => {
  const { source, serve } = await startGroup(t);
  const file = source.upload();
  source.peer.respond = (response) =>
    response.writeHead(200, { 'set-cookie': 'a=1', 'keep-alive': 'max=1' }).end(file.data);
  t.has(await (await serve(settings)).get(file.id), {
    body: file.data,
    headers: { 'set-cookie': undefined, 'keep-alive': undefined },
  });
});

inBothClients('a peer that ignores Range still gives the right bytes', async (t, settings) => {
  const { source, serve } = await startGroup(t);
  const file = source.upload({ data: randomBytes(600_000) });
  source.peer.respond = (response) => response.end(file.data);
  t.has(await (await serve(settings)).get(file.id, { range: 'bytes=200000-200009' }), {
    status: 206,
    body: file.data.subarray(200_000, 200_010),
  });
});

inBothClients('a body that breaks, stalls or overruns never looks complete', async (t, settings) => {
  const { site, source, serve } = await startGroup(t);
  const { id, data } = source.upload({ data: randomBytes(600_000) });
  await source.daemon.stop();
  const edge = await serve({ ...settings, network_timeout: 1 });
  const begin = (response, then) =>
    response.writeHead(200, { 'content-length': data.length }).write(data.subarray(0, 900), then);
  for (const [logged, respond] of [
    [/broke off/, (response) => begin(response, () => setTimeout(() => response.destroy(), 100))],
    [/silent for 1000 ms/, (response) => begin(response)],
    [/longer than the file/, (response) => response.writeHead(200).end(Buffer.concat([data, data]))],
  ]) {
    source.peer.respond = respond;
    t.has(await edge.get(id), { status: 200, complete: false }, String(logged));
    await site.logged(logged);
  }
});

inBothClients('a visitor who leaves frees the peer and the permit to fetch', async (t, settings) => {
  const { source, serve } = await startGroup(t);
  const [large, small] = [source.upload({ data: Buffer.alloc(600_000) }), source.upload()];
  const edge = await serve({ ...settings, 'edge.max_fetches': 1 });
  for (const [file, respond] of [
    [large, () => {}],
    [small, () => {}],
    [large, (response) => response.writeHead(200, { 'content-length': 600_000 }).write('x')],
  ]) {
    source.peer.respond = respond;
    const { socket } = edge.connect();
    socket.write(`GET /${file.id} HTTP/1.1\r\nHost: a\r\n\r\n`);
    await eventually(() => source.peer.open === 1);
    socket.destroy();
    await eventually(() => source.peer.open === 0);
  }
  source.peer.respond = undefined;
  t.equal((await edge.get(small.id)).status, 200);
});

inBothClients('a slow visitor holds the peer back, and is no timeout', async (t, settings) => {
  const { source, serve } = await startGroup(t);
  const file = source.upload({ data: Buffer.alloc(64 * 2 ** 20) });
  const response = await (await serve({ ...settings, network_timeout: 4 })).open(file.id);
  await new Promise((resolve) => setTimeout(resolve, 5000));
  t.equal(source.peer.open, 1, 'the file was not read into memory');
  t.equal((await collect(response)).complete, true);
});

t.test('requests for one small file share one fetch', async (t) => {
  const { source, serve } = await startGroup(t);
  const file = source.upload();
  await source.daemon.stop();
  const edge = await serve();
  let answer;
  source.peer.respond = (response, { method }) =>
    method === 'HEAD' ? response.end() : (answer = () => response.end(file.data));
  const visitors = Array.from({ length: 20 }, () => edge.connect());
  for (const { socket } of visitors)
    socket.write(`GET /${file.id} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`);
  await eventually(() => answer);
  await new Promise((resolve) => setTimeout(resolve, 500));
  visitors.shift().socket.destroy();
  await edge.get('status.html');
  answer();
  t.ok(
    (await Promise.all(visitors.map(({ closed }) => closed))).every((text) =>
      text.endsWith(file.data.toString('latin1')),
    ),
  );
  t.equal(source.peer.requests.filter(({ method }) => method === 'GET').length, 1);
});

t.test("one visitor's refusal is not shared with another", async (t) => {
  const { source, serve } = await startGroup(t);
  const file = source.upload();
  const edge = await serve();
  source.peer.respond = (response, { headers }) =>
    setTimeout(
      () => (headers.host === 'known' ? response.end(file.data) : response.writeHead(404).end()),
      200,
    );
  const replies = await Promise.all(['unknown', 'known'].map((host) => edge.get(file.id, { host })));
  t.strictSame(
    replies.map(({ status }) => status),
    [404, 200],
  );
});

t.test('two versions of an appender file are never spliced', async (t) => {
  const { source, serve } = await startGroup(t);
  const { id, data } = source.upload({ appender: true, data: randomBytes(100_000) });
  await source.daemon.stop();
  const edge = await serve();
  const { etag } = (await edge.head(id)).headers;
  source.peer.respond = (response, { method }) =>
    response
      .writeHead(200, {
        'last-modified': method === 'HEAD' ? PEER_MODIFIED : new Date().toUTCString(),
        'content-length': data.length,
      })
      .end(data);
  t.equal((await edge.get(id, { range: 'bytes=3-', 'if-range': etag })).status, 502);
});

t.test('a checked request gets a fresh token for the peer', async (t) => {
  const { source, serve } = await startGroup(t, { secret: SECRET });
  const { id } = source.upload();
  const edge = await serve({
    ...TOKENS_ON,
    anti_steal_bypass_header_name: 'X-Cdn',
    anti_steal_bypass_header_value: 'pass',
  });
  t.match(await edge.get(signLink(id, { secret: SECRET, timestamp: now() - 550 })), {
    status: 200,
    headers: { 'cache-control': /=(50|4\d)$/ },
  });
  t.equal((await edge.get(id, { 'x-cdn': 'pass' })).status, 200);
  t.strictSame(
    source.peer.requests.map(({ url }) => verifyLink(url.href, { secret: SECRET, ttlSeconds: 60 }).kind),
    ['valid', 'valid'],
  );
});

t.test('a gateway that checks nothing never signs, and never asks a daemon', async (t) => {
  const { source, serve } = await startGroup(t, { secret: SECRET });
  const { id } = source.upload();
  const edge = await serve({ ...GATEWAY, 'http.anti_steal.secret_key': SECRET });
  const link = signLink(id, { secret: SECRET });
  t.has(
    await edge.get(link),
    { status: 200, headers: { 'cache-control': 'no-cache' } },
    'it cannot know how long the link lives',
  );
  t.equal((await edge.get(id)).status, 403);
  await source.peer.stop();
  t.equal((await edge.get(link)).status, 502);
  t.equal(source.daemon.connections, 0);
});

t.test('a gateway that checks tokens may ask a daemon', async (t) => {
  const { source, serve } = await startGroup(t);
  await source.peer.stop();
  const file = source.upload();
  t.strictSame(
    (await (await serve({ ...GATEWAY, ...TOKENS_ON })).get(signLink(file.id, { secret: SECRET }))).body,
    file.data,
  );
});

inBothClients(
  "https peers are checked against our name for them, and not the visitor's",
  async (t, settings) => {
    const { dir } = new Site(t);
    const make =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out cert -subj /CN=peers -addext';
    execFileSync('openssl', [...make.split(' '), `subjectAltName=DNS:peers.example,IP:${SOURCE}`], {
      cwd: dir,
      stdio: 'ignore',
    });
    const tls = { key: fs.readFileSync(`${dir}/key`), cert: fs.readFileSync(`${dir}/cert`) };
    const { source, serve } = await startGroup(t, { tls });
    await source.daemon.stop();
    const { id } = source.upload();
    const trusted = { 'edge.peer_ca_file': `${dir}/cert` };
    for (const [more, status] of [
      [trusted, 200],
      [{ ...trusted, 'edge.peer_host': 'peers.example' }, 200],
      [{ ...trusted, 'edge.peer_host': 'other.example' }, 502],
      [{}, 502],
    ]) {
      const edge = await serve({ ...settings, 'edge.peer_scheme': 'https', ...more });
      t.equal((await edge.get(id, { host: 'visitor.example' })).status, status, JSON.stringify(more));
      await edge.close(0);
    }
    t.strictSame(
      source.peer.requests.filter(({ url }) => url.pathname === `/${id}`).map(({ headers }) => headers.host),
      ['visitor.example', 'peers.example'],
    );
  },
  needs('openssl'),
);
