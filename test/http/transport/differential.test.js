// The lane must be invisible: any bytes, however they are split, get the answers that node:http gives.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { statusesIn } from '../../support/client.js';
import { holds } from '../../support/property.js';
import { mint, Site } from '../../support/site.js';
import { serveTransport } from '../../support/transport.js';

const site = new Site(t);
const files = [
  site.add({ data: 'small'.repeat(20) }),
  site.add({ data: 'large'.repeat(30_000) }),
  site.add({ data: '' }),
  site.pack({ data: 'packed'.repeat(20) }),
  mint(),
];
const settings = { 'edge.cache_max_file_size': '4KB', 'edge.max_head_size': '2KB' };
const lane = await serveTransport(site, { settings });
const laneOnNodeSockets = await serveTransport(site, { settings: { ...settings, 'edge.sendfile': false } });
const nodeHttp = await serveTransport(site, { settings: { ...settings, 'edge.fast_lane': false } });
const reference = await serveTransport(site, {
  settings: { ...settings, 'edge.fast_lane': false, 'edge.sendfile': false },
});

const mostly = (usual, ...odd) =>
  fc.oneof({ weight: 14, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...odd));
const paths = files.map(({ id }) => `/${id}`);

const header = mostly(
  [
    'Accept: */*',
    'Cookie: a=\xe5\xb9\xb4; b',
    'X-Empty:',
    'Range: bytes=1-5',
    'range:bytes=-3,0-0 \t',
    'Range: bytes=999999-',
    'If-None-Match: *',
    'If-Match: "x"',
    'If-Range: "x"',
    'If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT',
    'Connection: keep-alive',
    'Connection: Upgrade',
    'Upgrade-Insecure-Requests: 1',
    '__proto__: x',
    'Range: bytes=1-2\xa0',
  ],
  'Connection: close',
  'Connection: TE, close',
  'Connection: close\t',
  'Connection: keep-alive\t',
  'Proxy-Connection: close',
  'Connection:',
  'Host: other',
  'Content-Length: 0',
  'Content-Length: 7',
  'Content-Length: x',
  'Transfer-Encoding: chunked',
  'Transfer-Encoding: gzip',
  'Expect: 100-continue',
  'Expect: more',
  'Upgrade: h2c',
  'Bad Name: 1',
  'Space : 1',
  ': 1',
  'NoColon',
  ' folded',
  'X: a\0b',
  'X: a\rb',
  'X: a\nY: b',
  'X: \x7f',
  `X: ${'a'.repeat(1900)}`,
  `X: ${'a'.repeat(2100)}`,
);

const request = fc
  .tuple(
    mostly([''], '\r\n', '\n', ' '),
    mostly(['GET', 'GET', 'HEAD'], 'POST', 'OPTIONS', 'CONNECT', 'get', 'GE', ''),
    mostly(
      paths,
      '/',
      '*',
      '',
      `http://edge${paths[0]}`,
      `/${paths[0]}`,
      `${paths[0]}%`,
      `${paths[0]}#x`,
      '/a b',
      '/a\tb',
      '/"{}|^`<>\\',
    ),
    mostly(['', '', '?filename=a.txt', '?x=?&&'], '?filename=\xe5\xb9\xb4', '?a#b#c', '?\x01'),
    mostly(
      [' HTTP/1.1', ' HTTP/1.1', ' HTTP/1.0'],
      ' HTTP/1.2',
      ' HTTP/2.0',
      '  HTTP/1.1',
      ' HTTP/1.1 ',
      ' http/1.1',
      '',
    ),
    mostly(['Host: edge', 'host:[::1]:80'], 'Host:', 'Host: a b', 'Host: a:b', 'Host: [::1', 'X-No-Host: 1'),
    fc.array(header, { maxLength: 3 }),
    mostly(['\r\n'], '\n', '\r'),
    mostly([''], 'a body!', '3\r\nabc\r\n0\r\n\r\n', 'zz\r\n'),
  )
  .map(([lead, method, path, query, version, host, headers, eol, body]) =>
    [`${lead}${method} ${path}${query}${version}`, host, ...headers, '', body].join(eol),
  );

const flip = fc.option(fc.tuple(fc.nat(), fc.nat(255)), { freq: 2 });
const stream = fc.tuple(fc.array(request, { minLength: 1, maxLength: 5 }), flip).map(([requests, edit]) => {
  const bytes = Buffer.from(requests.join(''), 'latin1');
  if (edit) bytes[edit[0] % bytes.length] = edit[1];
  return bytes.toString('latin1');
});
const cuts = fc.array(fc.nat(), { maxLength: 6 });

async function answers(server, text, cutPoints) {
  const { socket, closed } = server.connect();
  await new Promise((resolve) => socket.once('connect', resolve));
  let sent = 0;
  for (const cut of cutPoints.map((point) => point % text.length).sort((a, b) => a - b)) {
    socket.write(text.slice(sent, (sent = cut)), 'latin1');
    await nextTurn();
    await nextTurn();
  }
  socket.end(text.slice(sent), 'latin1');
  return (await closed)
    .replace(/^Date: .* GMT/gm, 'Date: now')
    .replace(/[\da-f]{8}-[\da-f-]{27}/g, 'boundary');
}

t.test('where a stream is cut does not choose between two faults, or change `Connection`', async (t) => {
  const start = `GET ${paths[0]} HTTP/1.1\r\nHost: edge\r\n`;
  for (const text of [
    `${start}Bad Name: 1\r\nX: ${'a'.repeat(2100)}\r\n\r\n`,
    `${start}Transfer-Encoding: chunked\r\n\r\nzz\r\n`,
  ]) {
    const seen = new Set();
    for (const server of [lane, reference])
      for (const cut of [[], [start.length + 12], [text.length - 4]])
        seen.add(await answers(server, text, cut));
    t.equal(seen.size, 1);
  }
});

t.test('both transports give the same answers', async (t) => {
  const seen = new Set();
  let streams = 0;
  const property = fc.asyncProperty(stream, cuts, cuts, async (text, cutsA, cutsB) => {
    const expected = await answers(reference, text, cutsA);
    assert.equal(await answers(lane, text, cutsB), expected);
    assert.equal(await answers(laneOnNodeSockets, text, cutsA), expected);
    assert.equal(await answers(nodeHttp, text, cutsB), expected);
    for (const status of statusesIn(expected)) seen.add(status);
    streams++;
  });
  await holds(t, property, 1500);
  t.strictSame(
    [200, 206, 304, 400, 404, 405, 412, 416, 417, 431].filter((status) => !seen.has(status)),
    [],
    'every kind of answer was tried',
  );
  t.ok(
    lane.handedOver.length > streams / 10 && lane.handedOver.length < streams * 0.9,
    'some streams stayed in the lane, and some left',
  );
});
