// What the upload API says of a file while real FastDFS servers are down, restarting or full.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import t from 'tap';
import { md5, startApi } from '../support/api.js';
import { pathsIn } from '../support/backends.js';
import { eventually } from '../support/client.js';
import { int64 } from '../support/fake-fastdfs.js';
import { skipWithoutFastDfs, startRealCluster } from '../support/real-fastdfs.js';

const REAL = { skip: skipWithoutFastDfs, timeout: 200_000 };
t.setTimeout(600_000);

async function startOn(t, options) {
  const cluster = await startRealCluster(options);
  t.teardown(() => cluster.close());
  const tracker_server = `${cluster.tracker.host}:${cluster.tracker.port}`;
  return { cluster, api: await startApi(t, { 'edge.api.backend': 'fastdfs', tracker_server }) };
}

for (const [kind, options] of Object.entries({ addresses: {}, 'storage ids': { storageIds: true } })) {
  t.test(`a file is not called gone while its source cannot be asked, with ${kind}`, REAL, async (t) => {
    const { cluster, api } = await startOn(t, options);
    const { tracker, storages } = cluster;
    const [source, replica] = storages;
    await replica.stop('SIGKILL');
    const { id } = await api.upload('precious', 'a.txt', { path: 'kept/a.txt' });
    const info = () => api.get(`/api/files/${id}`);
    async function isKept(title) {
      const replies = [
        await info(),
        await api.get(`/upload/check?fileMd5=${md5('precious')}`),
        await api.call('POST', '/api/zip', { json: { folder: 'kept' } }),
        await api.call('DELETE', `/api/files/${id}`),
      ];
      t.same(
        [replies.map(({ status }) => status), await pathsIn(api)],
        [[502, 502, 502, 502], ['kept/a.txt']],
        title,
      );
    }

    await source.stop();
    await isKept('both are down');
    await replica.start();
    await cluster.untilActive([replica]);
    await eventually(async () => /may still exist/.test((await info()).json.error.message));
    await isKept('the replica is behind');

    await replica.stop();
    await tracker.stop();
    await tracker.start();
    await isKept('the tracker has restarted');
    await tracker.stop();
    fs.renameSync(path.join(tracker.dir, 'data'), path.join(tracker.dir, 'lost'));
    await tracker.start();
    await isKept('the tracker has restarted without its data');

    await tracker.stop();
    fs.rmSync(path.join(tracker.dir, 'data'), { recursive: true });
    fs.renameSync(path.join(tracker.dir, 'lost'), path.join(tracker.dir, 'data'));
    for (const server of [tracker, source]) await server.start();
    await eventually(async () => (await info()).status === 200);
    await source.delete(id);
    t.same([(await api.call('DELETE', `/api/files/${id}`)).status, await pathsIn(api)], [204, []]);
  });
}

t.test('a daemon at max_connections fails no upload', REAL, async (t) => {
  const { cluster, api } = await startOn(t, {
    trackerSettings: { store_server: 1 },
    storageSettings: { max_connections: 16 },
  });
  const [full, free] = cluster.storages;
  for (let isTaken = true; isTaken;) {
    const socket = net.connect(full.port, full.host).on('error', () => {});
    t.teardown(() => void socket.destroy());
    socket.write(Buffer.concat([int64(0), Buffer.of(111, 0)]));
    isTaken = await Promise.race([once(socket, 'data'), once(socket, 'end')]).then(
      ([data]) => data,
      () => false,
    );
  }
  for (const size of [10, 2_000_000, 10]) {
    const { id } = await api.upload(Buffer.alloc(size, 'a'));
    t.equal((await api.get(`/api/files/${id}`)).json.source, free.host);
  }
});
