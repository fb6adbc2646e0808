import fc from 'fast-check';
import t from 'tap';
import { parseEndpoint } from '../../dist/fastdfs/endpoint.js';
import { canonicalHost } from '../../dist/util/host.js';

t.test('reads one or two hosts and a port', async (t) => {
  for (const [text, hosts, port] of [
    ['Tracker.example', ['tracker.example'], 22122],
    ['192.0.2.1:65535', ['192.0.2.1'], 65535],
    ['192.0.2.1, 198.51.100.1:1', ['192.0.2.1', '198.51.100.1'], 1],
    ['[2001:DB8:0::1]', ['2001:db8::1'], 22122],
    ['[2001:db8::1,::ffff:192.0.2.1]:7', ['2001:db8::1', '192.0.2.1'], 7],
    ['2001:db8::1', ['2001:db8::1'], 22122],
  ]) {
    t.strictSame(parseEndpoint(text, 22122), { hosts, port }, text);
  }
});

t.test('refuses anything else', async (t) => {
  for (const text of [
    '',
    ':1',
    'a:',
    'a:0',
    'a:65536',
    'a:x',
    'a,',
    'a,b,c',
    'a:1,b:2',
    '[::1',
    '[::1]1',
    'http://a',
  ]) {
    t.equal(parseEndpoint(text, 22122), undefined, `"${text}"`);
  }
});

t.test('reads back any address and port', async (t) => {
  const hosts = fc.array(fc.oneof(fc.ipV4(), fc.ipV6()), { minLength: 1, maxLength: 2 });
  const property = fc.property(hosts, fc.integer({ min: 1, max: 65535 }), (hosts, port) => {
    const list = hosts.join(',');
    const endpoint = parseEndpoint(list.includes(':') ? `[${list}]:${port}` : `${list}:${port}`, 22122);
    return endpoint.port === port && endpoint.hosts.join() === hosts.map(canonicalHost).join();
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1 }));
});
