import assert from 'node:assert/strict';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { mintName } from '../../dist/fastdfs/mint.js';
import { likelyExtensionLength } from '../../dist/fastdfs/file-id.js';
import { parseFileId } from '../../dist/index.js';
import { holds } from '../support/property.js';

const NORMAL = 'group1/M00/00/00/fwAAAmsosVGAAK0yAABGjUbul-Q869.jpg';
const PACKED = 'group1/M00/00/00/oYYBAGsosU-ISbUMAABGjUbul-QAAAAAQAADgAAAEcA358.jpg';

t.test('ids that real daemons made', async (t) => {
  for (const [id, fields] of [
    [
      NORMAL,
      {
        kind: 'normal',
        source: '127.0.0.2',
        size: 18061,
        createdAt: 1797828945,
        crc32: 0x46ee97e4,
        extension: 'jpg',
      },
    ],
    [
      PACKED,
      { kind: 'trunk', source: 100001, size: 18061, slot: { trunkId: 1, offset: 3584, allocated: 18176 } },
    ],
    ['group1/M00/00/05/fwAAAmsosVGEQY5iAAAAAJ5wFOU365.txt', { kind: 'appender', size: undefined }],
    [
      'group1/M0A/00/02/fwAAAmsosVGAW3QfAAAAWnlQJ9s4759164',
      { kind: 'normal', extension: '', storeIndex: 10 },
    ],
    ['group1/M00/00/03/fwAAAmsosVGASaeuAAAAWnUpK0w.tar.gz', { kind: 'normal', extension: 'gz' }],
    [NORMAL.replace('.jpg', '_150x150.JPG'), { kind: 'slave', size: undefined, extension: 'jpg' }],
    [PACKED.replace('.jpg', '_150x150.jpg'), { kind: 'slave', slot: undefined }],
    [NORMAL.replace('.jpg', '_s.c'), { kind: 'slave' }],
    [NORMAL.replace('.jpg', `${'x'.repeat(16)}.jpg`), { kind: 'slave' }],
    [NORMAL.replace('.jpg', '.c'), { kind: 'slave' }],
  ]) {
    t.hasStrict(parseFileId(id), { text: id, group: 'group1', ...fields }, id);
  }
});

t.test('options', async (t) => {
  const logicName = NORMAL.slice('group1/'.length);
  t.hasStrict(parseFileId(logicName, { defaultGroup: 'g' }), { text: `g/${logicName}`, logicName });
  t.equal(parseFileId(NORMAL.replace('M00', 'M00/202401'), { datedPaths: true }).directory, '202401/00/00');
  t.equal(parseFileId(NORMAL.replace('group1', 'M01'), { defaultGroup: 'g' }).group, 'M01');
});

t.test('what is not an id is told why', async (t) => {
  for (const [text, message] of [
    ['favicon.ico', /no store path/],
    [`files/${NORMAL}`, /before the group/],
    [NORMAL.replace('group1', 'a'.repeat(17)), /a group is/],
    [NORMAL.replace('/00/00/', '/0a/00/'), /upper-case hex/],
    [NORMAL.replace('M00', 'M00/202401'), /edge.dated_paths/],
    [NORMAL.slice('group1/'.length), /does not start with a group/],
    [`${NORMAL}-m`, /metadata/],
    [`${NORMAL}\n`, /character other than/],
    [NORMAL + 'a'.repeat(100), /too long/],
    ['group1/M00/00/00/000001', /27 base64/],
  ]) {
    t.throws(() => parseFileId(text), { code: 'FILE_ID_INVALID', message }, text);
  }
});

t.test('parsing gives back what was minted', (t) => {
  const u32 = fc.nat(2 ** 32 - 1);
  const fields = fc.record({
    source: fc.oneof(
      fc.integer({ min: 1, max: 2 ** 24 - 1 }),
      fc.ipV4().filter((ip) => !ip.endsWith('.0')),
    ),
    createdAt: u32,
    size: fc.oneof(u32, fc.integer({ min: 2 ** 32, max: 2 ** 50 })),
    crc32: u32,
    extension: fc.stringMatching(/^[a-z0-9]{0,6}$/),
  });
  return holds(
    t,
    fc.property(fields, (file) => {
      const id = parseFileId(`g/M00/00/00/${mintName(file)}`);
      for (const key in file) assert.equal(id[key], file[key]);
    }),
  );
});

t.test('no edit of an id names a path outside its directory', (t) => {
  const junk = fc.constantFrom('/', '..', '/../', '\\', '\0', '\n', '.', '%2e', '年', '');
  return holds(
    t,
    fc.property(fc.array(fc.tuple(fc.nat(70), fc.nat(30), junk), { maxLength: 3 }), (edits) => {
      const text = edits.reduce(
        (id, [at, cut, piece]) => id.slice(0, at) + piece + id.slice(at + cut),
        PACKED,
      );
      let id;
      try {
        id = parseFileId(text, { defaultGroup: 'g', datedPaths: true });
      } catch (error) {
        return assert.equal(error.code, 'FILE_ID_INVALID');
      }
      assert.match(path.posix.join('/data', id.directory, id.name), /^\/data\/\w\w\/\w\w\/[\w.-]{27,}$/);
    }),
    3000,
  );
});

t.test('an id of a daemon built for another extension length gives that length away', async (t) => {
  const normal = 'group1/M00/00/00/fwAAAmsosVGAAK0yAABGjUbul-Q';
  const appender = 'group1/M00/00/05/fwAAAmsosVGEQY5iAAAAAJ5wFOU';
  const packed = 'group1/M00/00/00/oYYBAGsosU-ISbUMAABGjUbul-QAAAAAQAADgAAAEcA';
  for (const stem of [normal, appender, packed]) {
    for (const [ending, extensionLength, expected] of [
      ['1234567890123.jpg', 6, 16],
      ['12345678901234567', 6, 16],
      ['.properties', 6, 10],
      ['123.jpg', 16, 6],
      ['123.jpg', 6, undefined],
      ['1234567890123.jpg', 16, undefined],
      ['123_150x150.jpg', 6, undefined],
      ['123.c', 6, undefined],
      [`${'1'.repeat(30)}.jpg`, 6, undefined],
    ]) {
      t.equal(likelyExtensionLength(parseFileId(stem + ending, { extensionLength })), expected, ending);
    }
  }
});
