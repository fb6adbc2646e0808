import { Readable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { readFields } from '../../dist/api/http/body.js';
import { readParts } from '../../dist/api/http/multipart.js';
import { UrlSigner } from '../../dist/api/http/url-signer.js';
import { maskedUrl } from '../../dist/observe/masking.js';
import { holds } from '../support/property.js';
import { now } from '../support/site.js';

/** `text` has one character per byte, and arrives in pieces of these lengths, over and over. */
function requestOf(type, text, lengths = [65_536]) {
  function* pieces() {
    for (let [at, turn] = [0, 0]; at < text.length; turn++)
      yield Buffer.from(text.slice(at, (at += lengths[turn % lengths.length])), 'latin1');
  }
  return { headers: { 'content-type': type }, body: { open: () => Readable.from(pieces()) } };
}

const part = (parameters, content) =>
  `--bound\r\nContent-Disposition: form-data; ${parameters}\r\n\r\n${content}\r\n`;
const END = '--bound--\r\n';

async function partsIn(text, lengths) {
  const parts = [];
  for await (const { name, value, filename, bytes } of readParts(
    requestOf('multipart/form-data; boundary="bound"', text, lengths),
  )) {
    const content = bytes && Buffer.concat(await Readable.from(bytes).toArray()).toString('latin1');
    parts.push(bytes ? [name, content, filename] : [name, value]);
  }
  return parts;
}

const nearBoundary = fc
  .array(
    fc.constantFrom('\r', '\n', '\r\n', '\r\n-', '\r\n--', '\r\n--bou', '\r\n--boun', '-', '--', 'x', 'yz'),
  )
  .map((pieces) => pieces.join(''));
const forms = fc.array(fc.tuple(nearBoundary, fc.boolean()), { minLength: 1, maxLength: 4 });
const cuts = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
const encode = (form) =>
  form
    .map(([content, isFile], index) => part(`name="${index}"${isFile ? '; filename="f"' : ''}`, content))
    .join('') + END;

t.test('a form reads the same wherever it is cut into packets', (t) =>
  holds(
    t,
    fc.asyncProperty(forms, cuts, async (form, lengths) => {
      const expected = form.map(([content, isFile], index) => [
        String(index),
        content,
        ...(isFile ? ['f'] : []),
      ]);
      return isDeepStrictEqual(await partsIn(encode(form), lengths), expected);
    }),
  ),
);

t.test('a form that lacks its end is refused', (t) =>
  holds(
    t,
    fc.asyncProperty(forms, cuts, fc.nat(), (form, lengths, at) => {
      const text = encode(form);
      return partsIn(text.slice(0, at % (text.length - 2)), lengths).then(
        () => false,
        ({ status }) => status === 400,
      );
    }),
  ),
);

t.test('any jumble is read or refused, and never hangs', (t) => {
  const piece = fc.constantFrom(
    '--bound',
    '\r\n--bound',
    '--',
    '-',
    '\r\n',
    '\r\n\r\n',
    'a: b',
    part('name=a', ''),
    part('filename=a', 'x'),
    END,
  );
  return holds(
    t,
    fc.asyncProperty(fc.array(piece, { maxLength: 12 }), cuts, (pieces, lengths) =>
      partsIn(pieces.join(''), lengths).then(Array.isArray, ({ status }) => status === 400),
    ),
  );
});

t.test('names and fields are UTF-8 or GBK', async (t) => {
  const utf8 = Buffer.from('报告').toString('latin1');
  for (const [parameters, filename] of [
    [`filename="${utf8}.pdf"`, '报告.pdf'],
    ['filename="\xb1\xa8\xb8\xe6.pdf"', '报告.pdf'],
    ['filename="\xd5\x5c"', '誠'],
    ['filename="a%22b;c.txt"', 'a"b;c.txt'],
    ['filename="say \\"hi\\".txt"', 'say "hi".txt'],
    ['filename="dir\\"; a=b', 'dir\\'],
    ["filename=a; filename*=utf-8''%E6%8A%A5", '报'],
  ]) {
    t.strictSame(await partsIn(part(`name=file; ${parameters}`, 'x') + END), [['file', 'x', filename]]);
  }
  t.strictSame(await partsIn(`preamble\r\n${part('name="a"', '\xb1\xa8')}${END}epilogue`), [['a', '报']]);
});

t.test('a part that cannot be read is refused, and not skipped', async (t) => {
  const file = part('name=file; filename=a', 'x');
  for (const odd of [
    '--bound\r\n\r\nno head\r\n',
    '--boundless, and the rest of the file\r\n',
    file.replace('--bound', '--bound  '),
    file.replace('\r\n', '\r\nContent-Transfer-Encoding: base64\r\n'),
  ]) {
    for (const lengths of [[1], [1000]]) await t.rejects(partsIn(file + odd + END, lengths), { status: 400 });
  }
  const binary = file.replace('\r\n', '\r\nContent-Transfer-Encoding: binary\r\n');
  t.strictSame(await partsIn(binary + END), [['file', 'x', 'a']]);
});

t.test('a form is bounded', async (t) => {
  await t.rejects(partsIn(part('name=a', '').repeat(5001) + END), { status: 413, message: /5000 parts/ });
  await t.rejects(partsIn(part('name=a', 'x'.repeat(5e6)) + END), { status: 413 });
  await t.rejects(partsIn('x'.repeat(5e6)), { status: 413 });
});

t.test('fields come as JSON or urlencoded', async (t) => {
  const read = async (type, text) => Object.fromEntries(await readFields(requestOf(type, text)));
  t.strictSame(await read('text/plain', '\xef\xbb\xbf{"a":1,"b":null,"c":"x"}'), { a: '1', c: 'x' });
  t.strictSame(await read('', 'a=%E6%8A%A5+b=c&a=2&d&%65=%B1%A8'), { a: '报 b=c', d: '', e: '报' });
  await t.rejects(read('application/json', '[1'), { status: 400 });
  await t.rejects(read('', 'a'.repeat(70_000)), { status: 413 });
});

t.test('a signed URL opens only unchanged, in time and for its purpose', async (t) => {
  const secret = Buffer.from('secret');
  const signer = new UrlSigner(secret, 'zip');
  const query = signer.sign({ owner: '张三' }, now() + 60);
  t.strictSame(signer.verify(`a=1&${query}`), { owner: '张三' });
  t.equal(maskedUrl(`/a?${query}`), '/a?token=***');
  for (const other of [new UrlSigner(secret, 'put'), new UrlSigner(Buffer.from('other'), 'zip')])
    t.throws(() => other.verify(query), { reason: 'signature' });
  const forged = signer.sign({ owner: 'bob' }, now() + 60).replace(/\..*/, query.slice(query.indexOf('.')));
  for (const wrong of ['', forged, query.slice(0, -1), `${query}.`])
    t.throws(() => signer.verify(wrong), /wrong/);
  t.throws(() => signer.verify(signer.sign({}, now())), /expired/);
});
