import v8 from 'node:v8';
import vm from 'node:vm';
import t from 'tap';
import { AddressSet } from '../../dist/access/address-set.js';
import { createSite, ONE_GROUP } from '../config/site.js';
import { apiSettings } from '../support/api.js';
import { clientFor } from '../support/client.js';
import { inEveryWay, Site } from '../support/site.js';

const from = (address) => ({ 'x-forwarded-for': address });

t.test('ranges', async (t) => {
  for (const [range, inside, outside] of [
    [
      '192.0.2.9/24',
      ['192.0.2.255', '::ffff:192.0.2.1', '::FFFF:c000:201'],
      ['192.0.3.0', '::192.0.2.1', 'unix'],
    ],
    ['::ffff:192.0.2.0/120', ['192.0.2.7'], ['192.0.3.7']],
    ['2001:DB8::/32', ['2001:db8:0:0::1'], ['2001:db9::1', '32.1.13.184']],
    ['fe80::/10', ['fe80::1%eth0'], []],
    ['::/0', ['::1'], ['192.0.2.1', '::ffff:192.0.2.1']],
    ['0.0.0.0/0', ['192.0.2.1'], ['::1', 'unix']],
    ['unix', ['unix'], ['127.0.0.1']],
  ]) {
    const set = new AddressSet([range]);
    t.strictSame(
      [...inside, ...outside].filter((address) => set.has(address)),
      inside,
      range,
    );
  }
});

t.test('settings', async (t) => {
  const site = createSite(t);
  const { clients } = site.expect(`${ONE_GROUP}edge.deny = 192.0.2.1, ::1\nedge.deny = 10.0.0.0/8`, {});
  t.strictSame(clients.deny, ['192.0.2.1/32', '::1/128', '10.0.0.0/8'], 'lines add up');
  for (const value of ['all', '10.0.0.0/33', 'shop.example'])
    site.expect(`${ONE_GROUP}edge.allow = ${value}`, { problems: [/expected a list of ADDRESS/] });
  site.expect(`${ONE_GROUP}edge.deny = ::1\nedge.listen = unix:a.sock`, { warnings: [/have no address/] });
});

inEveryWay(t, 'bytes that are no request get 400 while addresses are checked', async (t, way) => {
  const site = new Site(t);
  const edge = await site.serve({ ...way, 'edge.allow': '127.0.0.1' });
  t.match(await edge.raw('GET / HTTP/1.1\r\nBad Header\r\n\r\n'), /^HTTP\/1.1 400 /);
  t.equal((await edge.get(site.add().id)).status, 200);
});

inEveryWay(t, 'deny outranks allow, by the address that a trusted proxy gives', async (t, way) => {
  const site = new Site(t);
  const rules = { 'edge.allow': '192.0.2.0/24, 2001:db8::/32', 'edge.deny': '192.0.2.66' };
  const edge = await site.serve({ ...way, ...rules, 'edge.trusted_proxies': '127.0.0.1' });
  const { id } = site.add();
  for (const [address, status] of [
    ['192.0.2.1', 200],
    ['2001:db8::1', 200],
    ['192.0.2.66', 403],
    ['::ffff:c000:242', 403],
    ['192.0.2.1, 198.51.100.1', 403],
    ['nonsense', 403],
  ])
    t.equal((await edge.get(id, from(address))).status, status, address);
  t.match(await site.logged(/192\.0\.2\.66 is in edge\.deny/), { reason: 'address' });
  t.equal((await edge.get(`${id}?redirect=1`)).status, 403, 'a forwarded request is like any other');
  for (const method of ['GET', 'OPTIONS']) t.equal((await edge.send(method, 'status.html')).status, 200);
  t.equal((await edge.get(id, from('192.0.2.1'))).headers['cache-control'], 'private, max-age=2592000');
});

t.test('anyone else is judged by the socket', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const socket = `unix:${site.dir}/edge.sock`;
  const api = apiSettings(site);
  const edge = await site.serve({
    ...api,
    'edge.listen': `127.0.0.1:0, ${socket}`,
    'edge.allow': '192.0.2.1, unix',
    'edge.cache_control': 'public, max-age=60',
  });
  t.equal((await edge.get(id, from('192.0.2.1'))).status, 403);
  t.equal(JSON.parse((await edge.get('api/openapi.json')).body).error.code, 'address', 'the API too');
  t.has(await clientFor(socket).get(id), { status: 200, headers: { 'cache-control': 'public, max-age=60' } });
});

t.test("the cache of clients keeps none of their requests' headers alive", async (t) => {
  v8.setFlagsFromString('--expose-gc');
  const collectGarbage = vm.runInNewContext('gc');
  const heapUsed = () => (collectGarbage(), process.memoryUsage().heapUsed);
  const site = new Site(t);
  const edge = await site.serve({ 'edge.deny': '2001:db8::/32', 'edge.trusted_proxies': '127.0.0.1' });
  const [clients, padding] = [1500, 'x'.repeat(15_000)];
  const { id } = site.add();
  const statuses = new Set();
  const before = heapUsed();
  // V8 copies a substring of under 13 characters, so only a longer address could hold on to its header.
  for (let client = 0; client < clients; client++)
    statuses.add((await edge.get(id, from(`${padding}, 2001:db8::1234:${client}`))).status);
  t.strictSame([...statuses], [403], 'each was judged by its forwarded address');
  t.ok(heapUsed() - before < (clients * padding.length) / 3);
});
