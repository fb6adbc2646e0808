// What every backend with FastDFS ids must do. It runs against the local one, fake daemons and real ones.
import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { openBackend } from '../../../dist/api/backend/open.js';
import { loadConfig } from '../../../dist/config/load.js';
import { crcMatches } from '../../../dist/fastdfs/crc.js';
import { parseFileId } from '../../../dist/fastdfs/file-id.js';
import { int64, text } from '../../support/fake-fastdfs.js';
import { mint, now } from '../../support/site.js';

const UPLOAD_HEAD_BYTES = 25;

export const LARGE = randomBytes(2_500_000);
export const SMALL = LARGE.subarray(0, 3000);
export const object = (extension = 'bin', metadata = {}) => ({
  extension,
  metadata: new Map(Object.entries(metadata)),
});

/** `finish` runs after the last chunk. */
export function content(data, { size = Buffer.byteLength(data), chunkBytes = 65_536, finish } = {}) {
  async function* chunks(all) {
    for (let at = 0; at < all.length; at += chunkBytes) yield all.subarray(at, at + chunkBytes);
    await finish?.();
  }
  return { size, bytes: chunks(Buffer.from(data)) };
}

/** A file that has a request to delete `id` where a daemon with this `buff_size` reads on after refusing the upload. */
export function holdingDeleteOf(id, buffSize = 256 * 1024, size = 1_000_000) {
  const body = Buffer.concat([text('group1', 16), Buffer.from(id.slice('group1/'.length))]);
  const data = Buffer.alloc(size, 0xff);
  Buffer.concat([int64(body.length), Buffer.of(12, 0), body]).copy(data, buffSize - UPLOAD_HEAD_BYTES);
  return data;
}

export async function backendOf(site, settings) {
  const api = { 'edge.api.jwt_secret': 'x'.repeat(32), 'edge.api.directory': 'api' };
  const backend = await openBackend(loadConfig({ file: site.configure({ ...api, ...settings }) }).config);
  site.cleanups.push(() => backend.close());
  return backend;
}

export async function readAll(backend, id) {
  return buffer(await backend.read(id, { offset: 0, length: (await backend.info(id)).size }));
}

/** Two backends on one store stand for two workers. `countFiles` gives how many files the store has. */
export async function checkBackend(t, [backend, other], countFiles) {
  const metadataOf = async (id) => Object.fromEntries(await backend.metadata(id));

  await t.test('a file comes back as it was stored', async (t) => {
    for (const [data, chunkBytes] of [
      [Buffer.alloc(0)],
      [SMALL],
      [SMALL, 1],
      [LARGE],
      [LARGE, LARGE.length],
    ]) {
      const id = await backend.put(
        content(data, { chunkBytes }),
        object('jpg', { name: '照片.jpg', empty: '' }),
      );
      t.has(parseFileId(id), { group: 'group1', extension: 'jpg', size: data.length });
      const { size, createdAt, crc32, source } = await other.info(id);
      t.equal(size, data.length);
      t.ok(Math.abs(now() - createdAt) < 120, 'its time');
      t.ok(await crcMatches(crc32, () => content(data).bytes), 'its CRC');
      t.match(source, /^127\.0\.0\.\d$/);
      t.ok(data.equals(await readAll(other, id)), `${size} bytes`);
      t.strictSame(await metadataOf(id), { name: '照片.jpg', empty: '' });
    }
  });

  await t.test('slices', async (t) => {
    const id = await backend.put(content(SMALL), object());
    t.same(await buffer(await backend.read(id, { offset: 2990, length: 10 })), SMALL.subarray(2990));
    await t.rejects(backend.read(id, { offset: 2990, length: 11 }), { reason: 'range' });
  });

  await t.test('an extension that an id cannot hold is dropped', async (t) => {
    for (const extension of ['JPG', 'tar.gz', 'sketch']) {
      t.ok((await backend.put(content('x'), object(extension))).endsWith(`.${extension}`), extension);
    }
    for (const extension of ['', 'numbers', '图片', 'a/b', 'a b', '.', 'a-m']) {
      t.match(await backend.put(content('x'), object(extension)), /\/[\w-]+\d{7}$/, extension);
    }
  });

  await t.test('content that fails, or has another size, stores nothing', async (t) => {
    const master = await backend.put(content(SMALL), object());
    const appender = await backend.putAppender(content('start'), object());
    const before = await countFiles();
    // With this code, it could be taken for the store's own.
    const failure = Object.assign(new Error('a false hash'), { code: 'ENOSPC' });
    const finish = () => Promise.reject(failure);
    for (const [name, store] of Object.entries({
      put: (content) => backend.put(content, object('bin', { a: 'b' })),
      putSlave: (content) => backend.putSlave(master, '_cut', content, object()),
      append: (content) => backend.append(appender, content),
    })) {
      for (const data of [Buffer.alloc(0), SMALL, LARGE]) {
        t.equal(
          await store(content(data, { finish })).catch((error) => error),
          failure,
          `${name}, ${data.length}`,
        );
      }
      for (const size of [0, LARGE.length - 1, LARGE.length + 1]) {
        await t.rejects(
          store(content(LARGE, { size })),
          { reason: 'incomplete' },
          `${name}, claiming ${size}`,
        );
      }
    }
    t.equal(String(await readAll(backend, appender)), 'start');
    t.equal(await countFiles(), before);
  });

  await t.test('metadata', async (t) => {
    const id = await backend.put(content('x'), object());
    const set = (metadata, mode) => backend.setMetadata(id, object('', metadata).metadata, mode);
    t.strictSame(await metadataOf(id), {});
    await set({ z: '1', a: '2', é: '3' }, 'merge');
    const longest = { ['n'.repeat(64)]: `${'值'.repeat(85)}v` };
    await set({ a: 'line\nbreak=', ...longest }, 'merge');
    t.strictSame(await metadataOf(id), { z: '1', a: 'line\nbreak=', é: '3', ...longest });
    await set({}, 'replace');
    t.strictSame(await metadataOf(id), {});

    const names = Array.from({ length: 12 }, (_, index) => `name${index}`);
    await Promise.all(
      names.map((name, index) =>
        [backend, other][index % 2].setMetadata(id, new Map([[name, 'v']]), 'merge'),
      ),
    );
    t.strictSame(Object.keys(await metadataOf(id)).sort(), names.sort(), 'merges at once lose nothing');

    const many = (prefix, length) =>
      Object.fromEntries(Array.from({ length }, (_, index) => [prefix + index, 'v'.repeat(256)]));
    for (const bad of [
      { '': 'v' },
      { ['n'.repeat(65)]: 'v' },
      { a: '值'.repeat(86) },
      { a: 'x\x01owner' },
      { 'a\x02': '' },
      { a: '\0' },
      { a: '\ud800' },
      many('a', 130),
    ]) {
      await t.rejects(set(bad, 'replace'), { reason: 'bad_request' });
      await t.rejects(backend.put(content('x'), object('', bad)), { reason: 'bad_request' });
    }
    await set(many('a', 120), 'replace');
    await t.rejects(set(many('b', 10), 'merge'), { message: /in all/ }, 'a merge cannot outgrow the limit');
    t.strictSame(await metadataOf(id), many('a', 120));
  });

  await t.test('appenders', async (t) => {
    const id = await backend.putAppender(content(''), object('log'));
    await backend.append(id, content(''));
    const pieces = [1, 2, 3, 4].map((byte) => Buffer.alloc(700_000, byte));
    await Promise.all(pieces.map((piece, index) => [backend, other][index % 2].append(id, content(piece))));
    const all = await readAll(backend, id);
    const found = pieces.map(({ length }, index) => all.subarray(index * length, (index + 1) * length));
    t.ok(
      Buffer.concat(found.sort(Buffer.compare)).equals(Buffer.concat(pieces)),
      'appends at once stay whole',
    );
    t.notOk('crc32' in (await backend.info(id)));
    await t.rejects(backend.append(await backend.put(content('x'), object()), content('y')), {
      reason: 'unsupported',
    });
  });

  await t.test('slaves', async (t) => {
    const master = await backend.put(content(SMALL), object('jpg', { owner: 'ann' }));
    const put = (suffix, data, extension = 'png') =>
      backend.putSlave(master, suffix, content(data), object(extension, { owner: 'bob' }));
    const slave = await put('_150x150', LARGE);
    t.equal(slave, master.replace(/\.jpg$/, '_150x150.png'));
    t.strictSame(await metadataOf(slave), { owner: 'bob' });
    t.notOk('crc32' in (await backend.info(slave)));
    for (const data of [SMALL, LARGE]) await t.rejects(put('_150x150', data), { reason: 'conflict' });
    t.ok(LARGE.equals(await readAll(backend, slave)));

    const racers = await Promise.allSettled([put('_race', 'one'), put('_race', 'two')]);
    t.strictSame(racers.map(({ reason }) => reason?.reason).sort(), ['conflict', undefined]);

    await t.rejects(put('.jpg', 'x', ''), { reason: 'conflict' }, "the master's own name");
    for (const suffix of ['', '-m', '.jpg-m', '/../x', '_小', '_'.repeat(17)]) {
      await t.rejects(put(suffix, 'x', ''), { reason: 'bad_request' }, `the suffix "${suffix}"`);
    }
    t.strictSame(await metadataOf(master), { owner: 'ann' });

    await backend.delete(slave);
    await backend.putSlave(master, '_150x150', content('again'), object('png'));
    t.strictSame([String(await readAll(backend, slave)), await metadataOf(slave)], ['again', {}]);
  });

  await t.test('ids that name no file', async (t) => {
    const deleted = await backend.putAppender(content(LARGE), object('bin', { a: 'b' }));
    await other.info(deleted);
    await backend.delete(deleted);
    for (const [id, reason] of [
      [deleted, 'not_found'],
      // A tracker that knows no such group may only have lost its data.
      [mint({ group: 'group9', appender: true }).id, /^(?:not_found|backend_failed)$/],
      [`${deleted}-m`, 'bad_id'],
      ['group1/M00/00/00/../../../secret', 'bad_id'],
      ['s3:photos/a.jpg', 'no_backend'],
    ]) {
      for (const call of [
        () => other.info(id),
        () => other.read(id, { offset: 0, length: 1 }),
        () => other.metadata(id),
        () => other.setMetadata(id, new Map([['a', 'b']]), 'replace'),
        () => other.append(id, content(LARGE)),
        () => other.putSlave(id, '_s', content(LARGE), object()),
        () => other.delete(id),
      ]) {
        await t.rejects(call(), { reason }, `${reason}: ${call}`);
      }
    }
  });
}
