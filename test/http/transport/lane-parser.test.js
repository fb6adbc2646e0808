import t from 'tap';
import { LaneParser } from '../../../dist/http/transport/lane-parser.js';

const BYTES = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte));

function parse(text, names = []) {
  const bytes = Buffer.from(text, 'latin1');
  return new LaneParser(new Set(names), 16_384).parse(bytes, bytes.length);
}

// Text is scanned four bytes at a time, so each byte is tried at every place in a word, between the extremes of a range.
for (const [part, headWith, allowed, neighbours] of [
  ['a target', (text) => `GET /${text} HTTP/1.1\r\nHost: a\r\n\r\n`, /[!-~]/, '!~'],
  // After a colon, the rest of the line is the value.
  ['a name', (text) => `GET / HTTP/1.1\r\nHost: a\r\nX${text}: b\r\n\r\n`, /[!#$%&'*+.^`|~\w:-]/, 'AaZz-~'],
  ['a value', (text) => `GET / HTTP/1.1\r\nHost: a\r\nX: ${text}\r\n\r\n`, /[\t -~\x80-\xff]/, ' ~\xff'],
]) {
  t.test(`the lane takes only the bytes that ${part} may have, wherever they stand`, async (t) => {
    const parser = new LaneParser(new Set(), 16_384);
    const wrong = [];
    for (const neighbour of neighbours) {
      for (let before = 0; before < 8; before++) {
        for (const byte of BYTES) {
          const text = neighbour.repeat(before) + byte + neighbour.repeat(5);
          const bytes = Buffer.from(headWith(text), 'latin1');
          if ((parser.parse(bytes, bytes.length) !== 'other') !== allowed.test(byte)) wrong.push(text);
        }
      }
    }
    t.strictSame(wrong, []);
  });
}

t.test('a head that is cut anywhere is incomplete, whatever the buffer holds after it', async (t) => {
  const head = 'GET /a/b.jpg HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip, br\r\nX-1_a: b\r\n\r\n';
  const parser = new LaneParser(new Set(), 16_384);
  const results = new Set();
  for (let length = 1; length < head.length; length++) {
    for (const rest of ['', 'aaaa', '\0\0\0\0', head.slice(length)])
      results.add(parser.parse(Buffer.from(head.slice(0, length) + rest), length));
  }
  t.strictSame([...results], ['incomplete']);
});

t.test('wanted headers are told apart when their lengths and first letters are alike', async (t) => {
  const long = `x-a${'a'.repeat(32)}`;
  const wanted = ['x-a', 'x-b', '8-a', long];
  const lines = ['X-B: 2', 'x-c: no', 'X-a: 1', `${long}: 4`, '8-A: 3', `x-b${'a'.repeat(32)}: no`];
  const { headers } = parse(`GET / HTTP/1.1\r\nHost: a\r\n${lines.join('\r\n')}\r\n\r\n`, wanted);
  t.strictSame(
    wanted.map((name) => headers[name]),
    ['1', '2', '3', '4'],
  );
  t.notOk(Object.values(headers).includes('no'));
});
