import fc from 'fast-check';
import t from 'tap';
import { canonicalHost, formatHostPort, isHost } from '../../dist/util/host.js';

t.test('canonicalHost', async (t) => {
  for (const [host, expected] of [
    ['192.0.2.1', '192.0.2.1'],
    ['Store.EXAMPLE', 'store.example'],
    ['[::1]', '::1'],
    ['2001:0DB8:0:0:0:0:0:0001', '2001:db8::1'],
    ['2001:db8:0:0:1:0:0:1', '2001:db8::1:0:0:1'],
    ['::ffff:192.0.2.1', '192.0.2.1'],
    ['[::FFFF:C000:201]', '192.0.2.1'],
    ['FE80::0001%Eth0', 'fe80::1%Eth0'],
  ]) {
    t.equal(canonicalHost(host), expected, host);
  }
});

t.test('every spelling of an IPv6 address has one canonical form', async (t) => {
  const words = fc.array(fc.oneof(fc.constant(0), fc.nat(0xffff)), { minLength: 8, maxLength: 8 });
  const property = fc.property(words, (address) => {
    const short = canonicalHost(address.map((word) => word.toString(16)).join(':'));
    const long = address.map((word) => word.toString(16).padStart(4, '0').toUpperCase()).join(':');
    return canonicalHost(`[${long}]`) === short && canonicalHost(short) === short;
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
});

t.test('formatHostPort', async (t) => {
  t.equal(formatHostPort('store.example'), 'store.example');
  t.equal(formatHostPort('192.0.2.1', 80), '192.0.2.1:80');
  t.equal(formatHostPort('::1'), '[::1]');
  t.equal(formatHostPort('::1', 0), '[::1]:0');
});

t.test('isHost', async (t) => {
  for (const host of ['tracker', 'fdfs_tracker_1', 'a-1.example.', '192.0.2.1', '::1'])
    t.ok(isHost(host), host);
  for (const host of [
    '',
    '8888',
    '192.0.2',
    '192.0.2.256',
    'a..b',
    'a b',
    'a/b',
    'a@b',
    '[::1]',
    'a'.repeat(64),
  ]) {
    t.notOk(isHost(host), `not "${host}"`);
  }
});
