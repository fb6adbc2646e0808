import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { crcMatches, CRCS } from '../../dist/fastdfs/crc.js';
import { parseFileId } from '../../dist/fastdfs/file-id.js';
import { decodeMetadata, encodeMetadata, metadataFault } from '../../dist/fastdfs/metadata.js';
import { holds } from '../support/property.js';

const [, oldCrc32] = CRCS;

t.test('the CRCs of old and new daemons are both known', async (t) => {
  for (const store of ['5.05-plain', '6.16.1-trunk']) {
    const data = new URL(`../fixtures/stores/${store}/store0/data/00/02/`, import.meta.url);
    for (const name of fs.readdirSync(data)) {
      const { crc32 } = parseFileId(`group1/M00/00/02/${name}`);
      const read = () => fs.createReadStream(new URL(name, data));
      t.strictSame([await crcMatches(crc32, read), await crcMatches(crc32 + 1, read)], [true, false], name);
    }
  }
});

t.test('the old CRC is the same as when it is worked out bit by bit', (t) => {
  function bitwise(bytes, previous) {
    let crc = ~previous;
    for (const byte of bytes) {
      let entry = (crc ^ byte) & 0xff;
      for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? 0xedb88320 : 0);
      crc = entry ^ (crc >> 8);
    }
    return ~crc >>> 0;
  }
  const content = fc.uint8Array({ maxLength: 200, size: 'max' });
  const property = fc.property(content, fc.nat(9), fc.nat(2 ** 32 - 1), (array, start, previous) => {
    const bytes = Buffer.from(array).subarray(start);
    return oldCrc32(bytes, previous) === bitwise(bytes, previous);
  });
  return holds(t, property);
});

t.test('metadata that is accepted comes back unchanged', (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'ab=\n值😀', '\x01', '\x02', '\ud800'), maxLength: 3 });
  const property = fc.property(fc.array(fc.tuple(text, text), { maxLength: 3 }), (pairs) => {
    const metadata = new Map(pairs);
    const back = decodeMetadata(encodeMetadata(metadata));
    const isSame =
      back.size === metadata.size && [...back].every(([name, value]) => metadata.get(name) === value);
    return isSame || metadataFault(metadata) !== undefined;
  });
  return holds(t, property);
});
