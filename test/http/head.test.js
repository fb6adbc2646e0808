import fc from 'fast-check';
import t from 'tap';
import { writeHead } from '../../dist/http/head.js';
import { holds } from '../support/property.js';

function textOf(reply, scratchBytes) {
  const { bytes, length } = writeHead(reply, true, Buffer.alloc(scratchBytes));
  return bytes.toString('latin1', 0, length).replace(/\nDate: [^\r]*/, '\nDate: now');
}

t.test("a file's head is the one that its headers would give, whatever room there is", async (t) => {
  const size = fc.oneof(fc.constantFrom(0, 9, 10, 99, 100, 1e15), fc.nat(), fc.maxSafeNat());
  const property = fc.property(
    fc.integer({ min: 0, max: 2 ** 32 }),
    size,
    fc.nat(900),
    fc.nat(1500),
    (modifiedAt, size, padding, room) => {
      const [etag, value] = [`"${'e'.repeat(padding % 300)}"`, 'v'.repeat(padding)];
      const lastModified = new Date(modifiedAt * 1000).toUTCString();
      const headers = {
        ETag: etag,
        'Last-Modified': lastModified,
        'Content-Length': String(size),
        'X-More': value,
      };
      const fileHead = { etag, modifiedAt, size, sharedLines: Buffer.from(`X-More: ${value}\r\n`) };
      return textOf({ status: 200, headers: {}, fileHead }, room) === textOf({ status: 200, headers }, 4096);
    },
  );
  await holds(t, property);
});
