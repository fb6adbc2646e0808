import t from 'tap';
import { eventually } from '../support/client.js';
import { packet, startFakeTracker } from '../support/fake-fastdfs.js';
import { launch, MAIN, needs, runCli } from '../support/programs.js';
import { Site } from '../support/site.js';

const DELETE_STORAGE = 93;

/** Two trackers of different releases, each with its own list, in which 100002 is OFFLINE. */
async function startTrackers(t) {
  const site = new Site(t);
  const trackers = [];
  for (const release of ['5.05', '6.16']) {
    const retired = { host: '127.0.0.3', id: '100002', state: 'OFFLINE' };
    const tracker = await startFakeTracker({ release, groups: { group1: [{ host: '127.0.0.2' }, retired] } });
    site.cleanups.push(tracker.stop);
    trackers.push(Object.assign(tracker, { retired }));
  }
  const lines = trackers.map(({ host, port }) => `tracker_server = ${host}:${port}\n`);
  const command = ['status', '-c', site.write('client.conf', lines.join('')), '--remove'];
  return {
    site,
    trackers,
    command,
    remove: (...args) => runCli(site, [...command, ...args]),
    states: () => trackers.map(({ retired }) => retired.state),
    deletes: () =>
      trackers.flatMap(({ requests }) => requests.filter(({ command }) => command === DELETE_STORAGE)),
  };
}

t.test('no tracker is told unless all can be', async (t) => {
  const { trackers, remove, deletes } = await startTrackers(t);
  t.match(await remove('100002'), { code: 1, stderr: /no terminal.*add --yes/ });
  t.match(await remove('127.0.0.3:23001', '-y'), { code: 1, stderr: /no tracker lists 127.0.0.3:23001/ });

  trackers[1].retired.state = 'ACTIVE';
  t.match(await remove('100002', '-y'), { code: 1, stderr: /as ACTIVE.*Stop its fdfs_storaged/s });
  await trackers[1].stop();
  t.match(await remove('100002', '-y'), { code: 1, stderr: /every tracker has to answer.*ECONNREFUSED/s });
  t.strictSame(deletes(), []);
});

t.test('an address in two groups needs --group', async (t) => {
  const { trackers, remove, states } = await startTrackers(t);
  const other = { host: '127.0.0.3', port: 23001, state: 'OFFLINE' };
  trackers[0].groups.group2 = [other];
  t.match(await remove('127.0.0.3', '-y'), {
    code: 1,
    stderr: /names 2 members.*--remove 100002 --group group1/s,
  });
  t.match(await remove('127.0.0.3', '--group', 'group1', '-y'), { code: 0 });
  t.strictSame([...states(), other.state], ['DELETED', 'DELETED', 'OFFLINE']);
});

t.test('a late refusal is explained, and a second run finishes the job', async (t) => {
  const { trackers, remove, states, deletes } = await startTrackers(t);
  trackers[0].intercept = ({ command }) => (command === DELETE_STORAGE ? packet(16) : undefined);
  t.match(await remove('127.0.0.3:23000', '--yes'), {
    code: 1,
    stdout: `${trackers[1].port}: removed 127.0.0.3:23000 (id 100002) from group1`,
    stderr: /come back into service.*1 of 2 trackers/s,
  });
  t.equal(deletes()[0].body.toString(), `${'group1'.padEnd(16, '\0')}100002`);

  trackers[0].intercept = undefined;
  t.match(await remove('100002', '--yes'), { code: 0 });
  t.strictSame(states(), ['DELETED', 'DELETED']);
  t.match(await remove('100002'), { code: 0, stdout: /already been removed/ });
  t.equal(deletes().length, 3);
});

const NEEDS_SCRIPT = process.platform === 'linux' ? needs('script') : { skip: "needs util-linux's script" };

t.test('on a terminal, only a yes removes it', NEEDS_SCRIPT, async (t) => {
  const { site, trackers, command, states } = await startTrackers(t);
  const answer = async (keys, meanwhile) => {
    const line = [process.execPath, MAIN, ...command, '100002'].map((word) => `'${word}'`).join(' ');
    const run = launch(site, 'script', ['-qec', line, '/dev/null']);
    await eventually(
      () => run.stdout.includes('from group1? [y/N]'),
      () => `the question in ${run.stdout}`,
    );
    meanwhile?.();
    run.child.stdin.write(keys);
    return [await run.exit, ...states()];
  };

  t.strictSame(await answer('\r'), [1, 'OFFLINE', 'OFFLINE'], 'Enter');
  t.strictSame(await answer('\x03'), [1, 'OFFLINE', 'OFFLINE'], 'Ctrl-C');
  const comeBack = () => (trackers[1].retired.state = 'ACTIVE');
  t.strictSame(await answer('y\r', comeBack), [1, 'OFFLINE', 'ACTIVE'], 'a member that came back');
  trackers[1].retired.state = 'OFFLINE';
  t.strictSame(await answer('y\r'), [0, 'DELETED', 'DELETED']);
});
