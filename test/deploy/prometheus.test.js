import { fileURLToPath } from 'node:url';
import t from 'tap';
import { clientFor, eventually, freePort } from '../support/client.js';
import { skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { findProgram, launch, needs, serveCli } from '../support/programs.js';
import { mint, Site } from '../support/site.js';
import { pathOf, runProgram, shipped } from './shipped.js';

const CASES = fileURLToPath(new URL('alerts.test.yml', import.meta.url));
const { panels } = JSON.parse(shipped('grafana/dashboard.json'));

/** A node in a group, after a request of each kind that the metrics tell apart. */
async function startBusyNode(t) {
  const { site, settings, source } = await startGroup(t);
  const address = `127.0.0.1:${await freePort()}`;
  site.configure({ ...settings, 'edge.admin_listen': address });
  const edge = await serveCli(site, ['--workers', '2']);
  for (const { id } of [site.add(), source.upload(), mint()]) await edge.get(id);
  const metrics = async () => String((await clientFor(`http://${address}`).get('/metrics')).body);
  await eventually(async () => /^fdfs_edge_daemon_up/m.test(await metrics()));
  return { site, address, metrics };
}

t.test(
  'promtool accepts the configuration, and each alert fires when it should',
  needs('promtool'),
  async (t) => {
    const site = new Site(t);
    for (const args of [
      ['check', 'config', pathOf('prometheus/prometheus.yml')],
      ['check', 'rules', pathOf('prometheus/alerts.yml')],
      ['test', 'rules', CASES],
    ]) {
      const { code, output } = await runProgram(site, 'promtool', args);
      t.equal(code, 0, `${args[0]} ${args[1]}`, { output });
    }
  },
);

const skip = needs('prometheus', 'promtool').skip || skipWithoutLoopbackRange;

t.test('Prometheus scrapes a node, and answers every shipped query', { skip }, async (t) => {
  const { site, address, metrics } = await startBusyNode(t);
  const lint = await runProgram(site, 'promtool', ['check', 'metrics'], await metrics());
  t.strictSame(lint, { code: 0, output: '' }, 'promtool finds no fault in /metrics');

  site.write('alerts.yml', shipped('prometheus/alerts.yml'));
  const config = shipped('prometheus/prometheus.yml')
    .replace(/targets: .*/g, `targets: ['${address}']`)
    .replaceAll('15s', '1s');
  const listen = `127.0.0.1:${await freePort()}`;
  const prometheus = launch(site, findProgram('prometheus'), [
    `--config.file=${site.write('prometheus.yml', config)}`,
    `--storage.tsdb.path=${site.dir}/tsdb`,
    `--web.listen-address=${listen}`,
  ]);
  const api = async (target) =>
    JSON.parse((await clientFor(`http://${listen}`).get(`/api/v1/${target}`)).body);
  const query = (text) => api(`query?query=${encodeURIComponent(text)}`);
  await eventually(
    // A rate needs two samples.
    () =>
      query('sum_over_time(up[1m]) >= 2').then(
        ({ data }) => data.result.length,
        () => false,
      ),
    () => `two scrapes: ${prometheus.stderr}`,
    60_000,
  );

  const known = (await api('label/__name__/values')).data;
  const unknownIn = (text) =>
    text.match(/\b(?:up\b|(?:fdfs|process|nodejs)_\w+)/g).filter((name) => !known.includes(name));

  for (const { title, targets } of panels) {
    for (const { expr, legendFormat = '' } of targets) {
      t.strictSame(unknownIn(expr), [], `${title}: its metrics exist`);
      const answer = await query(expr.replaceAll('$instance', '.*').replaceAll('$__rate_interval', '1m'));
      const labels = Object.keys(answer.data?.result[0]?.metric ?? {});
      const absent = (legendFormat.match(/(?<=\{\{)\w+/g) ?? []).filter((label) => !labels.includes(label));
      t.ok(answer.data?.result.length, `${title}: has data`, { answer });
      t.strictSame(absent, [], `${title}: has the labels of its legend`);
    }
  }

  const { rules } = (await api('rules')).data.groups[0];
  for (const { name, query: text } of rules) {
    t.strictSame(unknownIn(text), [], `${name}: its metrics exist`);
    t.match(await query(text), { status: 'success' }, `${name}: evaluates`);
  }
});
