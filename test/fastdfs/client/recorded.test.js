// Replays exchanges recorded from real servers. A request gets its answer only if it is byte for byte the same.
import fs from 'node:fs';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { Payload } from '../../../dist/fastdfs/client/payload.js';
import { StorageWriter } from '../../../dist/fastdfs/client/storage-writer.js';
import { StorageClient } from '../../../dist/fastdfs/client/storage.js';
import { TrackerClient } from '../../../dist/fastdfs/client/tracker.js';
import { parseFileId } from '../../../dist/fastdfs/file-id.js';
import { content } from '../../api/backend/cases.js';
import { packet, startFakeServer } from '../../support/fake-fastdfs.js';

const TIMEOUTS = { connectTimeoutMs: 5000, networkTimeoutMs: 5000 };
const HOSTS = ['127.0.0.2', '127.0.0.3'];
const RECORDED_ON = '2026-12-21';
const dayOf = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 10);

for (const { capture, port, ids } of [
  { capture: '5.05-trunk', port: 23005, ids: ['100001', '100002'] },
  { capture: '6.06-plain', port: 23002 },
  { capture: '6.12.2-plain', port: 23006 },
  { capture: '6.16.1-trunk', port: 23001, ids: ['100001', '100002'] },
]) {
  t.test(capture, async (t) => {
    const file = new URL(`../../fixtures/wire/${capture}.json`, import.meta.url);
    const { version, exchanges } = JSON.parse(fs.readFileSync(file));
    const server = await startFakeServer(({ command, body }) => {
      const match = exchanges.find(({ request }) => {
        const recorded = Buffer.from(request, 'hex');
        return recorded[8] === command && recorded.subarray(10).equals(body);
      });
      return match ? Buffer.from(match.response, 'hex') : packet(5);
    });
    t.teardown(server.stop);

    const trackers = new TrackerClient([server.endpoint], TIMEOUTS);
    t.strictSame(await trackers.parameters(), { syncDelaySeconds: 86400, useStorageId: Boolean(ids) });
    t.strictSame(
      (await trackers.storageIds()).map(({ id, group, hosts }) => [String(id), group, hosts]),
      ids?.map((id, index) => [id, 'group1', [HOSTS[index]]]) ?? [],
    );
    const [group, ...otherGroups] = await trackers.groups();
    t.has(group, { name: 'group1', totalMb: 516038, storagePort: port, memberCount: 2, activeCount: 2 });
    t.strictSame(otherGroups, []);

    const members = await trackers.storages('group1');
    t.equal(members.length, 2);
    for (const [index, host] of HOSTS.entries()) {
      const id = ids?.[index] ?? host;
      t.has(members[index], { id, host, port, state: 'ACTIVE', readable: true, version, totalMb: 516038 });
      t.equal(dayOf(members[index].lastHeartbeatAt), RECORDED_ON);
    }
    await t.rejects(trackers.storages('nope'), { code: 'NOT_FOUND' });

    const storage = new StorageClient(TIMEOUTS);
    const recorded = (wanted) => exchanges.find(({ name }) => name === wanted);
    const idOf = (name) => parseFileId(recorded(name).id);
    const { logicName } = idOf('file info');
    const info = await storage.info(server.endpoint, 'group1', logicName);
    t.strictSame(
      { ...info, modifiedAt: dayOf(info.modifiedAt) },
      { size: 11, modifiedAt: RECORDED_ON, source: HOSTS[0] },
    );
    if (capture.endsWith('plain')) {
      const body = await storage.download(server.endpoint, 'group1', logicName, { offset: 6, length: 4 });
      t.equal(await text(body), 'wire');
    }

    const places = [await trackers.whereToStore(), await trackers.whereToStore('group1')].map(
      ({ server }) => server,
    );
    for (const purpose of ['read', 'change'])
      places.push(await trackers.whereTo(purpose, 'group1', idOf('query update').logicName));
    for (const place of places) t.ok(HOSTS.includes(place.hosts[0]) && place.port === port, place.hosts[0]);

    const writer = new StorageWriter(TIMEOUTS);
    const place = { server: server.endpoint, storeIndex: 0 };
    const lines = (word, length) =>
      Array.from({ length }, (_, index) => `${word} line 00000${index}\n`).join('');
    const upload = (data, appender) =>
      Payload.of(content(data), (payload) => writer.upload(place, payload, 'txt', appender));
    t.strictSame(await upload('hello wire\n'), idOf('upload'));
    const appender = await upload(lines('appender', 3), true);
    t.strictSame(appender, idOf('upload appender (appender)'));
    await t.resolves(
      Payload.of(content(lines('appender more', 4)), (payload) =>
        writer.append(place.server, appender, payload),
      ),
    );
    const metadata = await writer.metadata(place.server, idOf('set metadata'));
    t.same(Object.fromEntries(metadata), { name: '照片.jpg', width: '640' });
    // The recorded client did not sort its records, so that is the one difference.
    const sorted = Buffer.from(recorded('set metadata').request, 'hex')
      .toString('latin1')
      .replace(/(width.640)(.)(name.*)$/s, '$3$2$1');
    recorded('set metadata').request = Buffer.from(sorted, 'latin1').toString('hex');
    await t.resolves(writer.setMetadata(place.server, idOf('set metadata'), metadata, 'replace'));
    await t.resolves(writer.delete(place.server, idOf('delete')));
  });
}
