import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { StorageClient } from '../../../dist/fastdfs/client/storage.js';
import { TrackerClient } from '../../../dist/fastdfs/client/tracker.js';
import {
  backendOf,
  checkBackend,
  content,
  holdingDeleteOf,
  LARGE,
  object,
  readAll,
  SMALL,
} from '../../api/backend/cases.js';
import { launch, runCli } from '../../support/programs.js';
import { skipWithoutFastDfs, startRealCluster } from '../../support/real-fastdfs.js';
import { mint, Site } from '../../support/site.js';

const TIMEOUTS = { connectTimeoutMs: 5000, networkTimeoutMs: 10_000 };
const DAEMON_TIMEOUT_SECONDS = 4;
const isRecent = (seconds) => Math.abs(Date.now() / 1000 - seconds) < 120;
const nameOf = (id) => id.slice('group1/'.length);

t.setTimeout(300_000);

for (const trunk of [false, true]) {
  const name = trunk ? 'real servers with trunk files and storage ids' : 'real servers';
  t.test(name, { skip: skipWithoutFastDfs, timeout: 150_000 }, async (t) => {
    const cluster = await startRealCluster({
      trunk,
      trackerSettings: { storage_sync_file_max_delay: 1234 },
      storageSettings: { network_timeout: DAEMON_TIMEOUT_SECONDS },
    });
    const trackers = new TrackerClient([cluster.tracker.endpoint], TIMEOUTS);
    const client = new StorageClient(TIMEOUTS);
    t.teardown(() => {
      trackers.close();
      client.close();
      return cluster.close();
    });
    const [daemon] = cluster.storages;
    const info = (id) => client.info(daemon.endpoint, 'group1', nameOf(id));
    const read = async (id, offset, length) =>
      buffer(await client.download(daemon.endpoint, 'group1', nameOf(id), { offset, length }));

    await t.test('the tracker describes the cluster', async (t) => {
      await t.resolves(trackers.ping(cluster.tracker.endpoint));
      t.strictSame(await trackers.parameters(), { syncDelaySeconds: 1234, useStorageId: trunk });
      t.same(
        (await trackers.storageIds()).map(({ id, hosts }) => [String(id), hosts]),
        trunk ? cluster.storages.map(({ id, host }) => [id, [host]]) : [],
      );
      const [group] = await trackers.groups();
      t.has(group, { name: 'group1', storagePort: daemon.port, memberCount: 2, activeCount: 2 });
      t.ok(group.freeMb > 0 && group.totalMb > group.freeMb, 'the disk space of the group');

      const members = await trackers.storages('group1');
      t.comment(`release ${members[0].version}`);
      for (const [index, { id, host, port }] of cluster.storages.entries()) {
        t.has(members[index], { id, host, port, state: 'ACTIVE', readable: true });
      }
      t.match(members[0].version, /^\d\.\d+/);
      t.equal(members[0].totalMb, group.totalMb);
      t.ok(isRecent(members[0].lastHeartbeatAt), 'the last heartbeat');
      await t.rejects(trackers.storages('group2'), { code: 'NOT_FOUND' });
    });

    const site = new Site(t);
    const tracker_server = `${cluster.tracker.host}:${cluster.tracker.port}`;
    const backend = await backendOf(site, { tracker_server, network_timeout: 2 * DAEMON_TIMEOUT_SECONDS });

    await t.test('the backend', async (t) => {
      const inGroup = await backendOf(site, { tracker_server, 'edge.api.group': 'group1' });
      // A file counts once, whether or not it has been replicated yet.
      const names = () =>
        cluster.storages.flatMap(({ storePath }) => fs.readdirSync(storePath, { recursive: true }));
      await checkBackend(
        t,
        [backend, inGroup],
        () => new Set(names().filter((name) => /[\w-]{27}/.test(name))).size,
      );
      t.equal(String(await readAll(backend, await inGroup.put(content('by 104'), object()))), 'by 104');
    });

    await t.test("a sender may be silent for longer than the daemon's timeout", async (t) => {
      const finish = () => sleep(2000 * DAEMON_TIMEOUT_SECONDS);
      t.ok(LARGE.equals(await readAll(backend, await backend.put(content(LARGE, { finish }), object()))));
    });

    await t.test("our commands and FastDFS's tools read each other's files", async (t) => {
      const conf = site.write('client.conf', `base_path = ${site.dir}\ntracker_server = ${tracker_server}\n`);
      const output = ({ code, stdout, stderr }) => (t.equal(code, 0, stderr), stdout.trim());
      const ours = async (name, ...args) =>
        output(await runCli(site, [name, '-c', conf, ...args], { cwd: site.dir }));
      const theirs = async (name, ...args) => {
        const run = launch(site, path.join(process.env.FASTDFS_BIN, name), [conf, ...args], {
          cwd: site.dir,
        });
        return output({ code: await run.exit, stdout: run.stdout, stderr: run.stderr });
      };
      const [small, large] = [site.write('small.txt', SMALL), site.write('large.tar.gz', LARGE)];

      const appender = await ours('upload', '--appender', small);
      await theirs('fdfs_append_file', appender, large);
      await ours('append', appender, small);
      await theirs('fdfs_download_file', appender, 'joined');
      t.ok(fs.readFileSync(path.join(site.dir, 'joined')).equals(Buffer.concat([SMALL, LARGE, SMALL])));

      for (const file of [small, large]) {
        const id = await theirs('fdfs_upload_file', file);
        const saved = await ours('download', id);
        t.ok(fs.readFileSync(path.join(site.dir, saved)).equals(fs.readFileSync(file)), saved);
        await ours('delete', id);
        await t.rejects(backend.info(id), { reason: 'not_found' });
      }
    });

    await t.test('the daemon serves every kind of file', async (t) => {
      await t.resolves(client.ping(daemon.endpoint));
      const [small, large] = [randomBytes(5000), randomBytes(3_000_000)];
      const master = await daemon.upload(small);
      t.equal(nameOf(master).length, trunk ? 60 : 44, 'a small file is in a trunk if there are any');
      const appender = await daemon.upload(small.subarray(0, 10), { appender: true });
      await daemon.append(appender, small.subarray(10));

      for (const [kind, id, data] of [
        ['small', master, small],
        ['large', await daemon.upload(large), large],
        ['slave', await daemon.uploadSlave(master, '_150x150', large), large],
        ['appender', appender, small],
      ]) {
        const { size, modifiedAt } = await info(id);
        t.equal(size, data.length, `${kind}: size`);
        t.ok(isRecent(modifiedAt), `${kind}: time`);
        t.ok(data.equals(await read(id, 0, size)), `${kind}: all of it`);
        t.ok(data.subarray(1000, 1100).equals(await read(id, 1000, 100)), `${kind}: a range`);
        await t.rejects(read(id, size - 1, 2), { code: /^(REFUSED|BAD_REPLY)$/ }, `${kind}: past the end`);
      }
      t.has(await info(await daemon.upload(Buffer.alloc(0))), { size: 0 });
    });

    await t.test('a deleted file is not found', async (t) => {
      const id = await daemon.upload(randomBytes(100));
      await daemon.delete(id);
      await t.rejects(info(id), { code: 'NOT_FOUND' });
      await t.rejects(read(id, 0, 100), { code: 'NOT_FOUND' });
    });

    await t.test('the clients outlive a restart of each server', async (t) => {
      const id = await daemon.upload(Buffer.from('still here'));
      await daemon.stop();
      await t.rejects(info(id), { code: 'CONNECT_FAILED' });
      await daemon.start();
      t.equal(String(await read(id, 6, 4)), 'here');

      await cluster.tracker.stop();
      await t.rejects(trackers.groups(), { code: 'CONNECT_FAILED' });
      await cluster.tracker.start();
      await cluster.untilActive();
      t.has(await trackers.groups(), [{ activeCount: 2 }]);
      await t.resolves(backend.put(content(LARGE), object('bin', { a: 'b' })));
    });
  });
}

t.test('a daemon with no room obeys nothing in the file', { skip: skipWithoutFastDfs }, async (t) => {
  const cluster = await startRealCluster();
  t.teardown(() => cluster.close());
  const [daemon, replica] = cluster.storages;
  await replica.stop();
  const { host, port } = cluster.tracker;
  const backend = await backendOf(new Site(t), { tracker_server: `${host}:${port}` });
  for (const chunkBytes of [65_536, 100]) {
    const id = await daemon.upload(SMALL);
    const huge = content(holdingDeleteOf(id), { size: 2 ** 45, chunkBytes });
    await t.rejects(backend.put(huge, object()), { reason: 'no_space' });
    await sleep(300);
    t.ok(
      fs.existsSync(path.join(daemon.storePath, id.replace('group1/M00', 'data'))),
      'the other file stays',
    );
  }
  const data = holdingDeleteOf(await daemon.upload(SMALL));
  t.ok(
    data.equals(await readAll(backend, await backend.put(content(data), object()))),
    'with room, it is stored',
  );
});

t.test('appends keep out of the reserved space', { skip: skipWithoutFastDfs }, async (t) => {
  const cluster = await startRealCluster({ trackerSettings: { reserved_storage_space: '1000000GB' } });
  t.teardown(() => cluster.close());
  const { host, port } = cluster.tracker;
  const backend = await backendOf(new Site(t), { tracker_server: `${host}:${port}` });
  const { id } = mint({ appender: true, source: cluster.storages[0].host });
  await t.rejects(backend.append(id, content('a')), { reason: 'no_space' });
});
