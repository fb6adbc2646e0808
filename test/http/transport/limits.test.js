import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { CLOSE, collect, eventually, headFor, statusesIn } from '../../support/client.js';
import { inEveryWay, NEEDS_PROC, Site } from '../../support/site.js';
import { serveTransport } from '../../support/transport.js';

const HUGE = 2 ** 30;
t.jobs = 8;

inEveryWay(t, 'bad heads are refused after the requests before them', async (t, transport) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve(transport);
  for (const [title, text, statuses] of [
    ['just under the limit', headFor(id, `X: ${'a'.repeat(16_200)}`, CLOSE), [200]],
    ['over the limit', headFor(id) + headFor(id, `X: ${'a'.repeat(16_400)}`), [200, 431]],
    ['far over, and never ending', `GET /${'a'.repeat(500_000)}`, [431]],
    ['over, by its separators', headFor(id, ...Array(5000).fill('a:')), [431]],
    ['over, by its padding', headFor(id, `a:${' '.repeat(20_000)}b`), [431]],
    ['over, by blank lines', '\r\n'.repeat(9000), [431]],
    ['not chunked last', headFor(id, 'Transfer-Encoding: gzip'), [400]],
    ['chunked in HTTP/1.0', `GET /${id} HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`, [400]],
    ['another version', headFor(id).replace('1.1', '2.0'), [400]],
    [
      "the module's forwarded request, which waits for a close",
      `GET /${id}?redirect=1 HTTP/1.0\r\nConnection: keep-alive\r\n\r\n`,
      [200],
    ],
    ['not HTTP', `${headFor(id)}hello\n`, [200, 400]],
    ['no Host', `GET /${id} HTTP/1.1\r\n\r\n`, [400]],
    ['two Hosts', headFor(id, 'Host: other'), [400]],
    ['two framings', headFor(id, 'Content-Length: 1', 'Transfer-Encoding: chunked'), [400]],
    [
      'a chunked body',
      `${headFor(id, 'Transfer-Encoding: chunked')}4\r\n\r\n\r\n\r\n0\r\n\r\n${headFor(id, CLOSE)}`,
      [200, 200],
    ],
    [
      'an upload that waits to continue',
      `PUT /${id} HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n`,
      [405],
    ],
    ['CONNECT', 'CONNECT 127.0.0.1:1 HTTP/1.1\r\nHost: a\r\n\r\n', [405]],
    ['TLS', '\x16\x03\x01\x02\x00\x01', [400]],
  ]) {
    t.strictSame(statusesIn(await edge.raw(text)), statuses, title);
  }
  await site.logged(/16384 bytes \(edge.max_head_size\)/);
  await site.logged(/speaks TLS/);
});

inEveryWay(t, 'a reply says if the connection stays open', async (t, transport) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve(transport);
  for (const [version, asked, expected] of [
    ['1.1', '', ['keep-alive', 'close']],
    ['1.1', 'Connection: keep-alive\r\n', ['keep-alive', 'close']],
    ['1.1', 'Connection: close\r\n', ['close']],
    ['1.0', '', ['close']],
    ['1.0', 'Connection: keep-alive\r\n', ['keep-alive', 'close']],
  ]) {
    // `Content-Length` sends the request to node:http, and a miss has its head written another way.
    for (const [target, body] of [
      [id, ''],
      [id, 'Content-Length: 0\r\n'],
      ['missing', ''],
    ]) {
      const request = `GET /${target} HTTP/${version}\r\nHost: a\r\n${asked}${body}\r\n`;
      const replies = (await edge.raw(request + headFor(id, CLOSE))).split('HTTP/1.1 ').slice(1);
      const options = replies.map((reply) => /\r\nConnection: (.*)\r\n/.exec(reply)?.[1]);
      t.strictSame(options, expected, JSON.stringify(request.slice(request.indexOf('HTTP'))));
    }
  }
});

inEveryWay(t, 'a head that trickles is 408', async (t, transport) => {
  const site = new Site(t);
  const edge = await site.serve({ ...transport, 'edge.head_timeout': 1 });
  const { socket, closed } = edge.connect();
  socket.write(`${headFor(site.add().id)}GET / HTTP/1.1\r\nX: `);
  const trickle = setInterval(() => socket.write('a'), 100);
  t.strictSame(statusesIn(await closed.finally(() => clearInterval(trickle))), [200, 408]);
  await site.logged(/edge.head_timeout/);
});

inEveryWay(t, 'silent and idle connections are closed without a word', async (t, transport) => {
  const site = new Site(t);
  const edge = await site.serve({ ...transport, 'edge.head_timeout': 1, 'edge.idle_timeout': 4 });
  const [silent, idle] = [edge.connect(), edge.connect()];
  idle.socket.write(headFor(site.add().id));
  t.equal(await silent.closed, '');
  await sleep(500);
  idle.socket.write(headFor(site.add().id));
  t.strictSame(statusesIn(await idle.closed), [200, 200], 'the head timeout does not apply between requests');
});

inEveryWay(t, 'blank lines and unfinished bodies hold no connection open', async (t, transport) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve({ ...transport, 'edge.head_timeout': 1, 'edge.idle_timeout': 1 });
  const outcomes = ['', headFor(id), headFor(id, 'Content-Length: 9999')].map(async (start) => {
    const { socket, closed } = edge.connect();
    socket.write(start);
    const trickle = setInterval(() => socket.write('\r\n'), 100);
    return statusesIn(await closed.finally(() => clearInterval(trickle)));
  });
  t.strictSame(await Promise.all(outcomes), [[], [200], [200]]);
});

inEveryWay(t, 'a client that stops reading is dropped', async (t, transport) => {
  const site = new Site(t);
  const edge = await site.serve({ ...transport, 'edge.send_timeout': 1 });
  const response = await edge.open(site.addSparse(HUGE).id);
  t.equal((await site.logged(/edge.send_timeout/)).client, '127.0.0.1');
  t.equal((await collect(response)).complete, false);
});

inEveryWay(
  t,
  'a client that leaves frees its file',
  async (t, transport) => {
    const site = new Site(t);
    const edge = await site.serve(transport);
    const responses = await Promise.all(Array.from({ length: 10 }, () => edge.open(site.addSparse(HUGE).id)));
    t.equal(site.openFiles().length, 10);
    for (const response of responses) response.destroy();
    await eventually(() => site.openFiles().length === 0);
    t.strictSame(
      site.logLines().filter(({ level }) => level === 'error'),
      [],
    );
  },
  NEEDS_PROC,
);

inEveryWay(t, 'a file that shrinks mid-download breaks the connection', async (t, transport) => {
  const site = new Site(t);
  const file = site.addSparse(HUGE);
  const response = await (await site.serve(transport)).open(file.id);
  fs.truncateSync(file.path, 100);
  t.equal((await collect(response)).complete, false);
  await site.logged(/shrank/);
});

inEveryWay(t, 'a client that pipelines without reading is not read from', async (t, transport) => {
  const site = new Site(t);
  const edge = await serveTransport(site, { settings: transport });
  const { socket } = edge.connect();
  const requests = Buffer.from(headFor(site.add({ data: Buffer.alloc(100_000) }).id).repeat(400_000));
  let allTaken = false;
  socket.pause().write(requests, () => (allTaken = true));
  await eventually(async () => {
    const answered = edge.completed.length;
    await sleep(500);
    return answered > 0 && edge.completed.length === answered;
  });
  t.notOk(allTaken, 'the 30 MB of requests were left with the client');
  t.ok(edge.completed.length < 1000, 'only what fits the socket was answered');
  socket.destroy();
});

inEveryWay(t, 'replies stay whole when the socket fills', async (t, transport) => {
  const site = new Site(t);
  const edge = await site.serve(transport);
  const file = site.add({ data: 'abcdefg'.repeat(30_000) });
  const slow = edge.connect();
  slow.socket.pause().write(headFor(file.id).repeat(99) + headFor(file.id, CLOSE));
  await sleep(200);
  t.equal(
    (await edge.get(file.id, { connection: 'close' })).status,
    200,
    'another client rewrites the prebuilt head',
  );
  slow.socket.resume();
  const bodies = (await slow.closed).split(/HTTP\/1\.1 200 OK\r\n(?:[\w-]+: .+\r\n)+\r\n/).slice(1);
  t.equal(bodies.filter((body) => body === String(file.data)).length, 100);
});
