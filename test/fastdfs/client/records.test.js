import fc from 'fast-check';
import t from 'tap';
import { parseReplyHeader } from '../../../dist/fastdfs/client/protocol.js';
import { parseGroups, parseStorages } from '../../../dist/fastdfs/client/records.js';
import { encodeGroups, encodeStorages, RELEASES } from '../../support/fake-fastdfs.js';

const SEED = { seed: 20140916, numRuns: 300 };
const releases = fc.constantFrom(...Object.keys(RELEASES));
const plain = { noNullPrototype: true };
const count = fc.record({ total: fc.maxSafeNat(), succeeded: fc.maxSafeNat() }, plain);
const member = fc.record(
  {
    id: fc.integer({ min: 1, max: 2 ** 24 - 1 }).map(String),
    host: fc.oneof(fc.ipV4(), fc.constantFrom('::1', '2001:db8:1111:2222:3333:4444:5555:6666')),
    port: fc.integer({ min: 1, max: 65535 }),
    state: fc.constantFrom('INIT', 'SYNCING', 'OFFLINE', 'ONLINE', 'ACTIVE', 'RECOVERY'),
    readable: fc.constant(true),
    writable: fc.constant(true),
    version: fc.constantFrom('', '5.05', '6.11.0'),
    totalMb: fc.maxSafeNat(),
    freeMb: fc.maxSafeNat(),
    lastSyncedAt: fc.nat(2 ** 32 - 1),
    lastHeartbeatAt: fc.nat(2 ** 32 - 1),
    uploads: count,
    downloads: count,
    deletes: count,
    connections: fc.record({ current: fc.nat(), peak: fc.nat() }, plain),
  },
  plain,
);

function holds(t, name, ...property) {
  t.doesNotThrow(() => fc.assert(fc.property(...property), SEED), name);
}

t.test('each release has the record sizes of its source', async (t) => {
  for (const [release, host, groupBytes, storageBytes] of [
    ['5.05', '127.0.0.2', 105, 612],
    ['6.11', '127.0.0.2', 105, 642],
    ['6.12', '127.0.0.2', 105, 644],
    ['6.13.0', '127.0.0.2', 105, 509],
    ['6.13.2', '127.0.0.2', 113, 517],
    ['6.16', '127.0.0.2', 113, 487],
    ['6.16', '::1', 113, 517],
  ]) {
    const members = [{ host }, { host, state: 'OFFLINE' }, { host }];
    const [groups, storages] = [encodeGroups({ group1: members }, release), encodeStorages(members, release)];
    t.strictSame([groups.length, storages.length], [groupBytes, 3 * storageBytes], release);
    t.strictSame(parseGroups(groups), [
      { name: 'group1', totalMb: 2048, freeMb: 1024, storagePort: 23000, memberCount: 3, activeCount: 2 },
    ]);
    t.has(parseStorages(storages), [{ host, version: release }, { state: 'OFFLINE' }, { state: 'ACTIVE' }]);
  }
});

t.test('a length that fits two layouts is settled by the contents', async (t) => {
  for (const [release, count] of [
    ['6.06', 113],
    ['6.16', 105],
  ]) {
    const names = Array.from({ length: count }, (_, index) => `group${index}`);
    const body = encodeGroups(Object.fromEntries(names.map((name) => [name, [{ host: '::1' }]])), release);
    t.equal(body.length, 105 * 113);
    t.strictSame(
      parseGroups(body).map(({ name }) => name),
      names,
    );
  }
  for (const [release, count] of [
    ['6.06', 107],
    ['6.11', 102],
  ]) {
    const body = encodeStorages(Array(count).fill({ host: '127.0.0.2' }), release);
    t.equal(body.length, 65484);
    t.equal(parseStorages(body).length, count);
  }
});

t.test('unusual members', async (t) => {
  for (const [given, expected] of [
    [{ state: 99 }, { state: 'NONE' }],
    [{ state: 8 }, { state: 'UNKNOWN' }],
    [{ readable: false }, { readable: false, state: 'ACTIVE' }],
    [{ host: '::FFFF:127.0.0.9' }, { host: '127.0.0.9' }],
    [{ version: '6.11.' }, { version: '6.11' }],
    [{ port: 0 }, { port: 23001 }],
    [{ lastSyncedAt: -(2 ** 31) }, { lastSyncedAt: 2 ** 31 }],
  ]) {
    const members = [
      { id: '1', host: '127.0.0.2', ...given },
      { host: '127.0.0.3', port: 23001 },
    ];
    t.hasStrict(parseStorages(encodeStorages(members, '6.16'))[0], expected, JSON.stringify(given));
  }
  const twoPorts = [23000, 23001].map((port) => ({ host: '127.0.0.2', port }));
  t.equal(
    parseGroups(encodeGroups({ group1: twoPorts }, '6.16'))[0].storagePort,
    0,
    'a group with two ports',
  );
});

t.test('senseless records', async (t) => {
  const storage = (fields) => encodeStorages([{ id: '1', host: '127.0.0.2', ...fields }], '6.16');
  for (const [name, parse, body] of [
    ['a cut record', parseStorages, storage().subarray(1)],
    ['zeros', parseStorages, Buffer.alloc(612)],
    ['an address that is none', parseStorages, storage({ host: 'a/b' })],
    ['a port out of range', parseStorages, storage({ port: 65536 })],
    ['terminal codes in a version', parseStorages, storage({ version: '\x1b[2J' })],
    ['a group with no name', parseGroups, Buffer.alloc(105)],
    ['a group of letters', parseGroups, Buffer.alloc(113, 'a')],
  ]) {
    t.throws(() => parse(body), { code: 'BAD_REPLY' }, name);
  }
});

t.test('properties', async (t) => {
  holds(
    t,
    'members survive every layout',
    releases,
    fc.array(member, { maxLength: 32 }),
    (release, given) => {
      const members = given.filter(({ host }) => !host.includes(':') || !RELEASES[release].shortIdRequest);
      const fields = (records) => JSON.stringify(records.map((record) => Object.entries(record).sort()));
      return fields(parseStorages(encodeStorages(members, release))) === fields(members);
    },
  );

  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 40 });
  holds(t, 'damage gives a result or BAD_REPLY', releases, member, damage, (release, given, changes) => {
    const attempts = [
      [parseStorages, encodeStorages([given], release)],
      [parseGroups, encodeGroups({ group1: [given] }, release)],
      [parseReplyHeader, Buffer.of(0, 0, 0, 0, 0, 0, 0, 0, 100, 0)],
    ];
    for (const [parse, body] of attempts) {
      for (const [at, byte] of changes) body[at % body.length] = byte;
      try {
        parse(body);
      } catch (error) {
        if (error.code !== 'BAD_REPLY') throw error;
      }
    }
  });
});
