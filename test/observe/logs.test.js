import assert from 'node:assert/strict';
import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { ACCESS_FORMATS } from '../../dist/observe/access-log.js';
import { createClientAddress } from '../../dist/observe/client-address.js';
import { maskedUrl } from '../../dist/observe/masking.js';
import { CLOSE, eventually, headFor } from '../support/client.js';
import { findProgram, launch, MAIN, needs } from '../support/programs.js';
import { holds } from '../support/property.js';
import { SECRET, Site, TOKENS_ON } from '../support/site.js';

async function accessLines(t, settings, visit) {
  const site = new Site(t);
  const edge = await site.serve({ ...TOKENS_ON, 'edge.access_log': 'access.log', ...settings });
  const { id } = site.add();
  await visit(edge, signLink(id, { secret: SECRET, timestamp: 0 }), site);
  await edge.close();
  return { id, lines: fs.readFileSync(`${site.dir}/access.log`, 'latin1').split('\n').slice(0, -1) };
}

t.test('the combined format', async (t) => {
  const { id, lines } = await accessLines(t, { 'edge.access_log_format': 'combined' }, async (edge, link) => {
    await edge.raw(
      headFor(
        link.slice(1),
        `Referer: https://a.example${link}`,
        'User-Agent: a"b\\\xe5',
        'X-Forwarded-For: 192.0.2.1',
        CLOSE,
      ),
    );
    await edge.raw('hello\n');
  });
  const url = `/${id}?token=***&ts=0`;
  t.match(lines[0], /^127\.0\.0\.1 - - \[\d\d\/[A-Z][a-z]{2}\/\d{4}:\d\d:\d\d:\d\d [+-]\d{4}\] "/);
  t.strictSame(
    lines.map((line) => line.split('] ')[1]),
    [`"GET ${url} HTTP/1.1" 200 3000 "https://a.example${url}" "a\\x22b\\x5C\\xE5"`, '"-" 400 16 "-" "-"'],
  );
});

t.test('the JSON format, behind a trusted proxy', async (t) => {
  const { id, lines } = await accessLines(
    t,
    { 'edge.trusted_proxies': '127.0.0.0/8' },
    async (edge, link, site) => {
      await edge.get(link, { range: 'bytes=0-9', 'x-forwarded-for': '198.51.100.7, 192.0.2.1' });
      (await edge.open(signLink(site.addSparse(2 ** 30).id, { secret: SECRET }))).destroy();
      await eventually(() => fs.readFileSync(`${site.dir}/access.log`, 'utf8').includes('false'));
    },
  );
  t.has(JSON.parse(lines[0]), {
    client: '192.0.2.1',
    url: `/${id}?token=***&ts=0`,
    status: 206,
    bytes: 10,
    source: 'disk',
    complete: true,
  });
  t.has(JSON.parse(lines[1]), { client: '127.0.0.1', status: 200, complete: false });
});

t.test('a JSON line is what JSON.stringify would write, whatever the visitor sent', async (t) => {
  const text = fc.oneof(...['binary-ascii', 'binary'].map((unit) => fc.string({ unit })));
  const optional = fc.option(text, { nil: undefined });
  const entries = fc.record({
    client: text,
    method: optional,
    url: optional,
    httpVersion: optional,
    status: fc.integer({ min: 100, max: 599 }),
    bytes: fc.maxSafeNat(),
    milliseconds: fc.nat().map((microseconds) => microseconds / 1000),
    source: fc.constantFrom('none', 'cache', 'peer'),
    complete: fc.boolean(),
    referer: optional,
    userAgent: optional,
  });
  const property = fc.property(entries, (entry) => {
    const line = ACCESS_FORMATS.json(entry);
    const [url, referer] = [entry.url, entry.referer].map((value) => value && maskedUrl(value));
    assert.equal(line, `${JSON.stringify({ time: JSON.parse(line).time, ...entry, url, referer })}\n`);
  });
  await holds(t, property, 1000);
});

t.test("a client's address is taken only from trusted proxies", async (t) => {
  const addressOf = createClientAddress(['10.0.0.0/8', '::1/128', 'unix']);
  for (const [peer, forwardedFor, client] of [
    ['192.0.2.1', '10.0.0.1', '192.0.2.1'],
    ['::ffff:10.0.0.1', '198.51.100.7, 192.0.2.1, 10.0.0.2', '192.0.2.1'],
    ['unix', '[2001:db8::1]:443', '2001:db8::1'],
    ['::1', '192.0.2.1:5000', '192.0.2.1'],
    ['10.0.0.1', '192.0.2.1, <script>', '10.0.0.1'],
    [undefined, '192.0.2.1', '-'],
  ]) {
    t.equal(addressOf(peer, forwardedFor), client);
    t.equal(addressOf(peer, forwardedFor), client, 'and again, once the proxies are remembered');
  }
});

t.test('masking', async (t) => {
  for (const [url, masked] of [
    ['/a?jwt=x.y.z&v=1', '/a?jwt=***&v=1'],
    ['/a%3Ftoken%3Dabc', '/a%3Ftoken%3D***'],
    [`/a?%74oken=${'f'.repeat(32)}`, '/a?%74oken=***'],
    ['/a/eyJhbGci.eyJm.c2ln/b', '/a/***/b'],
    [`/a/eyJhbGci.${'A1'.repeat(16)}.c2ln/${'A1'.repeat(16)}/${'b2'.repeat(16)}`, '/a/***/***/***'],
    [
      '/group1/M00/00/0A/wKgBBl4WBlKALX-JAAATv4Xjcs8752.jpg',
      '/group1/M00/00/0A/wKgBBl4WBlKALX-JAAATv4Xjcs8752.jpg',
    ],
    ['http://user:password@host/a', 'http://host/a'],
  ]) {
    t.equal(maskedUrl(url), masked);
  }
});

t.test(
  'a full disk costs log lines, and no request',
  { skip: !fs.existsSync('/dev/full') && 'needs /dev/full' },
  async (t) => {
    const site = new Site(t);
    const edge = await site.serve({ log_filename: '/dev/full', 'edge.access_log': '/dev/full' });
    for (let i = 0; i < 10; i++)
      t.strictSame([(await edge.get('x')).status, (await edge.get(site.add().id)).status], [404, 200]);
  },
);

t.test('log_level is honoured', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...TOKENS_ON, log_level: 'warn' });
  for (const target of ['favicon.ico', site.add().id]) await edge.get(target);
  await edge.close();
  t.strictSame(
    site.logLines().map(({ reason }) => reason),
    ['token_missing'],
  );
});

t.test(
  'a terminal gets sentences',
  { skip: process.platform !== 'linux' ? "needs Linux's script" : needs('script').skip },
  async (t) => {
    const site = new Site(t);
    const command = `exec '${process.execPath}' '${MAIN}' serve --workers 1 -c '${site.configure({ log_filename: '' })}'`;
    const run = launch(site, findProgram('script'), ['-qfc', command, '/dev/null']);
    await eventually(() => run.stdout.includes('serving'));
    t.match(run.stdout, /^\d\d:\d\d:\d\d INFO {2}serving group1 .* workers=1\r$/m);
    run.child.stdin.write('\x03');
    await run.exit;
  },
);
