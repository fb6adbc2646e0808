// npm run bench -- [WORKLOAD...] [--rounds 5] [--seconds 2] [--dir DIR]
// FASTDFS_NGINX may name an nginx with the module, to measure that too.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { prepareLoad } from './load.js';
import { setUp } from './options.js';
import { startEdge, startModule, startNginx, startPeer } from './servers.js';
import { median, spread } from './statistics.js';
import { WORKLOADS } from './workloads.js';

const { values, chosen, store } = setUp(WORKLOADS, {
  rounds: { type: 'string', default: '5' },
  seconds: { type: 'string', default: '2' },
});

/** Long enough to fill the cache, and for V8 to finish compiling. */
const WARM_UP_SECONDS = 6;

function loadFor(server, workload) {
  const files = store.files((server.name === 'nginx' && workload.nginxFiles) || workload.files);
  return prepareLoad(server, store, workload.requests(files));
}

async function measure(workload) {
  const peer = workload.proxied && (await startPeer(store));
  const servers = [await startEdge(store, workload), await startNginx(store, workload)];
  // The module's nginx is not assumed to be built with TLS.
  if (process.env.FASTDFS_NGINX && !workload.tls)
    servers.push(await startModule(process.env.FASTDFS_NGINX, store, workload));

  const candidates = [];
  for (const server of servers) candidates.push({ server, load: await loadFor(server, workload), runs: [] });
  // Writing back a new store would compete with the first rounds.
  execFileSync('sync');
  store.pageIn(workload.files);
  for (const { load } of candidates) await load(WARM_UP_SECONDS);
  for (let round = 0; round < Number(values.rounds); round++) {
    // Some hosts reclaim cached pages that have not been used for a minute.
    store.pageIn(workload.files);
    for (const { server, load, runs } of round % 2 ? candidates.toReversed() : candidates) {
      runs.push({
        ...(await load(Number(values.seconds), workload.connections)),
        megabytes: server.megabytes(),
      });
    }
  }
  await Promise.all([...servers, ...(peer ? [peer] : [])].map((server) => server.stop()));
  fs.rmSync(`${store.dir}/access.log`, { force: true });
  return candidates;
}

console.log('| Row | Server | CPU µs per request | nginx ÷ this | Requests/s | p99 ms | MB |');
console.log('|---|---|---|---|---|---|---|');
const missed = [];
for (const name of chosen) {
  const workload = WORKLOADS[name];
  const candidates = await measure(workload);
  const cpuOf = ({ runs }) => median(runs.map((run) => run.cpuMicroseconds));
  const [edge, nginx] = candidates;
  for (const candidate of candidates) {
    const cell = (field, digits) => {
      const numbers = candidate.runs.map((run) => run[field]);
      return `${median(numbers).toFixed(digits)} ${spread(numbers)}`;
    };
    const ratio = (cpuOf(nginx) / cpuOf(candidate)).toFixed(2);
    const cells = [
      cell('cpuMicroseconds', 1),
      ratio,
      cell('perSecond', 0),
      cell('p99Ms', 1),
      cell('megabytes', 0),
    ];
    console.log(
      `| ${candidate === edge ? `\`${name}\`` : ''} | ${candidate.server.name} | ${cells.join(' | ')} |`,
    );
  }
  if (cpuOf(nginx) / cpuOf(edge) < workload.atLeast) missed.push(`${name} (${workload.atLeast})`);
}
if (missed.length > 0) console.log(`\nBelow target: ${missed.join('; ')}`);
