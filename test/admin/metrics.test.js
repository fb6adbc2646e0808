import t from 'tap';
import { ADMIN_ON, adminOf, scrape } from '../support/admin.js';
import { eventually, freePort } from '../support/client.js';
import { skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { childrenOf, serveCli } from '../support/programs.js';
import { mint, NEEDS_PROC, Site } from '../support/site.js';

t.jobs = 3;

t.test('every metric has the right value', { skip: skipWithoutLoopbackRange }, async (t) => {
  const { site, source, replica, tracker, serve } = await startGroup(t);
  replica.listing.state = 'OFFLINE';
  const edge = await serve(ADMIN_ON);
  const { id } = site.add();
  for (const target of [id, id, id, source.upload({ age: 10 }).id, mint({ group: 'madeup' }).id, 'x'])
    await edge.get(target);
  await eventually(async () => (await scrape(edge.admin))('fdfs_edge_peer_up', source.listing.host) === 1);
  await source.peer.stop();
  for (let i = 0; i < 4; i++) await edge.get(source.upload({ age: 100 }).id);

  const value = await eventually(() =>
    scrape(edge.admin).then(
      (value) =>
        value('fdfs_edge_daemon_up') &&
        value('fdfs_edge_tracker_up') &&
        !value('fdfs_edge_peer_up', source.listing.host) &&
        value,
    ),
  );
  t.ok(value('fdfs_edge_fallbacks_total', 'route="peer"', 'outcome="failed"') >= 1);
  for (const [expected, name, ...labels] of [
    [1, 'requests_total', 'status="200"', 'group="group1"', 'source="disk"'],
    [2, 'requests_total', 'source="cache"'],
    [1, 'requests_total', 'source="peer"'],
    [4, 'requests_total', 'source="daemon"'],
    [1, 'requests_total', 'status="404"', 'group="other"'],
    [1, 'requests_total', 'status="404"', 'group="none"'],
    [6000, 'sent_bytes_total', 'source="cache"'],
    [10, 'request_duration_seconds_count'],
    [10, 'request_duration_seconds_bucket', 'le="+Inf"'],
    [2, 'cache_hits_total'],
    [7, 'cache_misses_total'],
    [1, 'cache_files'],
    [1, 'refusals_total', 'reason="not_ours"'],
    [1, 'fallbacks_total', 'route="peer"', 'outcome="found"'],
    [4, 'fallbacks_total', 'route="daemon"', 'outcome="found"'],
    [1, 'lag_age_seconds_bucket', 'le="60"'],
    [5, 'lag_age_seconds_bucket', 'le="300"'],
    [1, 'tracker_up', `tracker="127.0.0.1:${tracker.port}"`],
    [0, 'peer_up', source.listing.host],
    [0, 'peer_up', replica.listing.host],
    [2, 'store_up'],
    [1, 'workers'],
    [1, 'config_ok'],
  ]) {
    t.equal(value(`fdfs_edge_${name}`, ...labels), expected, `${name} ${labels}`);
  }
  for (const name of ['fdfs_edge_cache_bytes', 'fdfs_edge_store_free_bytes', 'process_resident_memory_bytes'])
    t.ok(value(name) > 3000, name);
});

t.test('no counter falls when workers are replaced', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  site.configure({ ...ADMIN_ON, 'edge.listen': `127.0.0.1:${await freePort()}` });
  const edge = await serveCli(site, ['--workers', '2']);
  const admin = await adminOf(site);
  let before;
  for (const round of [1, 2]) {
    await Promise.all(Array.from({ length: 50 }, () => edge.get(id)));
    before = await eventually(() =>
      scrape(admin).then((value) => value('fdfs_edge_requests_total') === 50 * round && value),
    );
    for (const pid of childrenOf(edge.child.pid)) process.kill(pid, 'SIGKILL');
    const after = await eventually(() =>
      scrape(admin).then(
        (value) =>
          value('fdfs_edge_worker_restarts_total') === 2 * round && value('fdfs_edge_workers') === 2 && value,
      ),
    );
    for (const name of [
      'fdfs_edge_requests_total',
      'fdfs_edge_request_duration_seconds_count',
      'process_cpu_seconds_total',
    ]) {
      t.ok(after(name) >= before(name), name);
    }
  }
});

t.test('a stuck worker does not hold up a scrape', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  site.configure(ADMIN_ON);
  const edge = await serveCli(site);
  process.kill(childrenOf(edge.child.pid)[0], 'SIGSTOP');
  t.equal((await scrape(await adminOf(site)))('fdfs_edge_workers'), 1);
});
