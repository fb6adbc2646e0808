import { execFileSync } from 'node:child_process';
import zlib from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { crc32 } from '../../dist/util/crc32.js';
import { holds } from '../support/property.js';

const CONTENT = Buffer.from(Array.from({ length: 70_000 }, (_, i) => (i * i + (i >> 8)) % 251));

t.test("however content is cut into chunks, its CRC is zlib's", async (t) => {
  const cuts = fc.array(fc.oneof(fc.nat(3000), fc.nat(CONTENT.length)), { minLength: 2 });
  await holds(
    t,
    fc.property(cuts, (offsets) => {
      offsets.sort((a, b) => a - b);
      const chunks = offsets.slice(1).map((end, i) => CONTENT.subarray(offsets[i], end));
      return chunks.reduce((crc, chunk) => crc32(chunk, crc), 0) === zlib.crc32(Buffer.concat(chunks));
    }),
  );
});

t.test('an empty chunk leaves the CRC as it was', async (t) => {
  t.equal(crc32(Buffer.from(new ArrayBuffer(0)), 0xcbf43926), 0xcbf43926);
});

t.test('where the optional package cannot load, zlib takes over', async (t) => {
  const module = new URL('../../dist/util/crc32.js', import.meta.url);
  const script = `import('${module}').then(({ crc32 }) => console.log(String(crc32(Buffer.alloc(5000, 'a')))))`;
  const printed = execFileSync(process.execPath, ['--no-addons', '-e', script], { encoding: 'utf8' });
  t.equal(Number(printed), zlib.crc32(Buffer.alloc(5000, 'a')));
});
