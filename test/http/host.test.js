import t from 'tap';
import { CLOSE, statusesIn } from '../support/client.js';
import { inEveryWay, Site } from '../support/site.js';

const VALID = ['a.example', 'A_b.example.:8888', '10.0.0.1:', '[::1]', '[::ffff:10.0.0.1]:80', 'a%41', ''];
const MALFORMED = [
  'a b',
  'a/b',
  'me@a',
  'a:b',
  'a:80:80',
  'a:65536',
  ':80',
  '::1',
  '[::1',
  '[a]',
  '[::1]x',
  'a]',
  'a%',
  'é',
];

inEveryWay(t, 'a malformed Host is 400', async (t, way) => {
  const edge = await new Site(t).serve(way);
  const statusFor = async (host) =>
    statusesIn(await edge.raw(`GET /status.html HTTP/1.1\r\nHost: ${host}\r\n${CLOSE}\r\n\r\n`));
  for (const host of VALID) t.strictSame(await statusFor(host), [200], `"${host}"`);
  for (const host of MALFORMED)
    t.strictSame([...(await statusFor(host)), ...(await statusFor(host))], [400, 400], host);
  t.strictSame(
    statusesIn(await edge.raw('OPTIONS /status.html HTTP/1.0\r\n\r\n')),
    [200],
    "HAProxy's probe has none",
  );
});
