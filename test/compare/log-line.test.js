import fc from 'fast-check';
import t from 'tap';
import { LinkSample } from '../../dist/compare/link-sample.js';
import { parseLogLine } from '../../dist/compare/log-line.js';
import { holds } from '../support/property.js';

const combined = (request, rest = '200 5 "-" "curl/8.0"') =>
  `192.0.2.1 - - [23/Dec/2026:10:00:00 +0800] "${request}" ${rest}`;
const targetOf = (line) => parseLogLine(line).target ?? parseLogLine(line);

t.test('each format gives its target', async (t) => {
  for (const [line, expected] of [
    [combined('GET /a?b=1 HTTP/1.1'), '/a?b=1'],
    [combined('GET /a HTTP/2.0'), '/a'],
    [combined('GET /a'), '/a'],
    [combined(String.raw`GET /a?filename=\xE6\x8A\xA5\x22.pdf HTTP/1.1`), '/a?filename=\xe6\x8a\xa5".pdf'],
    [combined('GET /a?filename=a b.pdf HTTP/1.1'), '/a?filename=a%20b.pdf'],
    [combined('GET http://other.invalid:81/a?b HTTP/1.1'), '/a?b'],
    [combined('GET http://other.invalid HTTP/1.1'), '/'],
    [combined('GET //other.invalid/a HTTP/1.1'), '//other.invalid/a'],
    [combined('GET /a HTTP/1.1', '200 5 {"url":"/b"}'), '/a'],
    ['2026-12-23T10:00:00|192.0.2.1|GET /a HTTP/1.1|200|5', '/a'],
    ['192.0.2.1 [23/Dec/2026:10:00:00 +0800] GET img.example.com "/a?b=1" 200', '/a?b=1'],
    ['192.0.2.1 GET "http://img.example.com/a" 200', '/a'],
    ['host:192.0.2.1\tmethod:GET\turi:/a\tstatus:200', '/a'],
    ['{"request":"GET /a?b=\\u0022 HTTP/1.1","status":"200"}', '/a?b="'],
    ['{"request":"GET /a?b=\\xE6\\x8A\\xA5 HTTP/1.1"}', '/a?b=\xe6\x8a\xa5'],
    ['{"request":"GET /a?b=\\u62a5 HTTP/1.1"}', '/a?b=\xe6\x8a\xa5'],
    ['{ "uri": "/a", "args": "b=1", "request_method": "GET" }', '/a?b=1'],
    ['{"uri":"/rewritten","request_uri":"\\/a?b=1","args":"b=1","method":"GET"}', '/a?b=1'],
    ['{"@timestamp":"2026","url":"/a","status":200}', '/a'],
    ['{"request":{"method":"GET","uri":"/a"},"status":200}', '/a'],
    ['{"request":"GET /a HTTP/1.1","upstream_time":-}', '/a'],
    ['Dec 23 10:00:00 host nginx: {"method":"GET","url":"/a"}', '/a'],
    [JSON.stringify({ log: `${combined('GET /a HTTP/1.1')}\n`, stream: 'stdout' }), '/a'],
    [combined('POST /a HTTP/1.1', '200 5 "-" "GET /b HTTP/1.1"'), 'other method'],
    ['{"agent":"GET /b HTTP/1.1","method":"DELETE","url":"/a"}', 'other method'],
    [combined('GET @other.invalid/a HTTP/1.1', '400 0 "http://other.invalid/b" "-"'), 'no request'],
    [combined(String.raw`GET /a\x0D\x0AHost: b HTTP/1.1`), 'no request'],
    [combined(String.raw`\x16\x03\x01\x02\x00`), 'no request'],
    [combined(`GET /${'a'.repeat(9000)} HTTP/1.1`), 'no request'],
    [combined('-'), 'no request'],
  ]) {
    t.equal(targetOf(line), expected, line.slice(0, 120));
  }
  t.same(
    parseLogLine(combined('GET /a HTTP/1.1', '403 500 "https://shop.example/x" "bot http://b.example"')),
    {
      target: '/a',
      status: 403,
      referer: 'https://shop.example/x',
    },
  );
  t.equal(parseLogLine(combined('GET /a HTTP/1.1', '200 5 "-" "bot; http://b.example"')).referer, undefined);
});

t.test('any target that nginx escapes comes back as it was', async (t) => {
  const byte = fc.integer({ min: 0x21, max: 0xff }).filter((code) => code !== 0x7f);
  const escape = (character) => `\\x${character.charCodeAt(0).toString(16).toUpperCase()}`;
  await holds(
    t,
    fc.property(fc.array(byte), (bytes) => {
      const target = `/${String.fromCharCode(...bytes)}`;
      const request = `GET ${target.replace(/["\\\x80-\xff]/g, escape)} HTTP/1.1`;
      const lines = [combined(request), `{"request":"${request}"}`];
      return lines.every((line) => targetOf(line) === target);
    }),
  );
});

t.test('no line gives anything but a path that is safe to send', async (t) => {
  const piece = fc.constantFrom(
    ...['GET', ' ', '"', '/', 'http://', 'a@b', ' HTTP/1.1', '\\x0A', '\\', '\t', '\xff', '\\u0000'],
    ...['{"url":"', '{"log":"', '"}', '{"request":"GET '],
  );
  await holds(
    t,
    fc.property(fc.array(piece, { maxLength: 14, size: 'max' }), (pieces) => {
      const parsed = parseLogLine(pieces.join(''));
      return typeof parsed === 'string' || /^\/[!-~\x80-\xff]*$/.test(parsed.target);
    }),
    3000,
  );
});

t.test('a link counts once, whatever its token, and once more if it was refused', async (t) => {
  const sample = new LinkSample(10);
  for (const n of [1, 2]) sample.add(combined(`GET /a?token=${n}&ts=${n} HTTP/1.1`));
  sample.add(combined('GET /a?token=3&ts=3 HTTP/1.1', '403 0'));
  sample.add(combined('GET /a HTTP/1.1'));
  t.same(
    sample.links().map(({ target }) => target),
    ['/a?token=2&ts=2', '/a?token=3&ts=3', '/a'],
  );
  t.notOk(sample.isPartial);
});

t.test('a sample is drawn from the whole log, in whatever order that is', async (t) => {
  const sampleOf = (numbers) => {
    const sample = new LinkSample(100);
    for (const number of numbers) sample.add(combined(`GET /${number} HTTP/1.1`));
    t.ok(sample.isPartial);
    return sample.links().map(({ target }) => Number(target.slice(1)));
  };
  const numbers = Array.from({ length: 5000 }, (_, index) => index);
  const drawn = sampleOf(numbers);
  t.equal(drawn.length, 100);
  t.same(new Set(sampleOf(numbers.toReversed())), new Set(drawn));
  t.equal(new Set(drawn.map((number) => Math.floor(number / 1000))).size, 5);
});
