import fs from 'node:fs';
import t from 'tap';
import { eventually } from '../support/client.js';
import { skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { TOKENS_ON } from '../support/site.js';

if (skipWithoutLoopbackRange) t.plan(0, skipWithoutLoopbackRange);
t.jobs = 8;

async function answers(t, edge, expected, uri = '/status.html') {
  let seen;
  const probe = async () => {
    const { status, body } = await edge.get(uri);
    return (seen = `${status} ${body}`) === expected;
  };
  t.ok(await eventually(probe, () => `${expected}, but ${seen}`), expected);
}

t.test('trouble around the node is degraded, and is logged once', async (t) => {
  const { site, self, tracker, serve } = await startGroup(t);
  const edge = await serve({ ...TOKENS_ON, 'http.check_alive_uri': '/alive' });
  await answers(t, edge, '200 ok\n', '/alive');
  await Promise.all([self.daemon.stop(), tracker.stop()]);
  await answers(
    t,
    edge,
    '200 degraded\nthe storage daemon of group1 is down\ntracker 1 of 1 is down\n',
    '/alive',
  );
  self.listing.state = 'SYNCING';
  await Promise.all([self.daemon.start(), tracker.start()]);
  await answers(t, edge, '200 degraded\nthe trackers list this node as SYNCING in group1\n', '/alive');
  await site.logged(/daemon of group1 is in order again/);
  t.equal(site.logLines().filter(({ msg }) => msg.includes('daemon of group1 is down')).length, 1);
});

t.test('a setting makes a hung daemon fail the check', async (t) => {
  const { self, serve } = await startGroup(t);
  self.daemon.hang = true;
  await answers(
    t,
    await serve({ 'edge.check_alive_needs_daemon': true }),
    '503 failed\nthe storage daemon of group1 is down\n',
  );
});

t.test('a lost store path fails the check, while the others are served', async (t) => {
  const { site, serve } = await startGroup(t);
  const edge = await serve();
  fs.renameSync(`${site.dir}/store1/data`, `${site.dir}/store1/gone`);
  await answers(t, edge, '503 failed\nstore_path1 of group1 cannot be read\n');
  t.equal((await edge.get(site.add().id)).status, 200);
  t.equal((await site.logged(/store1 cannot be read: ENOENT/)).level, 'error');
});

t.test('a hung disk is reported, and given no second call', async (t) => {
  const { site, serve } = await startGroup(t);
  const { opendir } = fs.promises;
  const hung = [];
  let isHung = true;
  t.teardown(() => (fs.promises.opendir = opendir));
  fs.promises.opendir = async (path, ...rest) => {
    if (isHung && path === `${site.dir}/store1/data`) await new Promise((resolve) => hung.push(resolve));
    return opendir(path, ...rest);
  };
  // The monitor starts its second probe half a second after the first.
  const edge = await serve();
  await answers(t, edge, '503 failed\nstore_path1 of group1 cannot be read\n');
  t.ok(await site.logged(/store1 cannot be read: it has not answered/));
  t.equal(hung.length, 1);
  isHung = false;
  hung[0]();
  await answers(t, edge, '200 ok\n');
});
