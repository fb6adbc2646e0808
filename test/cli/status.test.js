import t from 'tap';
import { startFakeTracker } from '../support/fake-fastdfs.js';
import { runCli } from '../support/programs.js';
import { Site } from '../support/site.js';

t.test('status', async (t) => {
  const site = new Site(t);
  const offline = { host: '127.0.0.3', id: '100002', state: 'OFFLINE', version: '6.06', lastSyncedAt: 0 };
  offline.uploads = { total: 12, succeeded: 10 };
  offline.downloads = { total: 2 ** 40, succeeded: 2 ** 40 };
  offline.deletes = { total: 3, succeeded: 3 };
  offline.connections = { current: 4, peak: 9 };
  const removed = { host: '127.0.0.4', state: 'DELETED' };
  const tracker = await startFakeTracker({ groups: { group1: [{ host: '127.0.0.2' }, offline, removed] } });
  const address = `${tracker.host}:${tracker.port}`;
  const clientConf = site.write('client.conf', `base_path = /nowhere\ntracker_server = ${address}\n`);

  const { stdout } = await runCli(site, ['status', '-c', clientConf]);
  t.match(stdout, 'group1: 1 of 2 active, 1.0 GB free of 2.0 GB', 'a removed member is not counted');
  t.match(stdout, /127.0.0.4:23000 .* DELETED/);
  t.match(stdout, /127.0.0.3:23000 +100002 +OFFLINE +6.06 +1.0 GB +2.0 GB +\d+ s ago +never/);
  t.match(stdout, /127.0.0.3:23000 +10 \(\+2 failed\) +1099511627776 +3 +4 \(peak 9\)/);

  const json = JSON.parse((await runCli(site, ['status', '--json', '--tracker', address])).stdout);
  t.has(json, { groups: [{ name: 'group1', freeMb: 1024, members: [{ state: 'ACTIVE' }, offline] }] });

  await tracker.stop();
  t.match(await runCli(site, ['status', '-c', clientConf]), {
    code: 1,
    stderr: /no tracker answered.*ECONNREFUSED/,
  });
  t.match(await runCli(site, ['status', '-c', site.configure()]), { code: 1, stderr: /set tracker_server/ });
});
