// FASTDFS_BIN=DIR npm run bench:upload -- [WAY...] [--gigabytes 2] [--rounds 3] [--dir DIR]
// One large file into a real storage daemon, by fdfs_upload_file and by each of our ways in turn.
import { execFile, execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { API_SECRET, tokenFor } from '../test/support/api.js';
import { startRealCluster } from '../test/support/real-fastdfs.js';
import { setUp } from './options.js';
import { MAIN, startEdge } from './servers.js';
import { median, spread } from './statistics.js';
import { MB } from './store.js';

const ID = /group1\/M00\/[\w/-]+\.bin/;
const output = async (program, ...args) => (await promisify(execFile)(program, args)).stdout;
const curl = (...args) =>
  output('curl', '-sSfi', '--noproxy', '*', '-H', `Authorization: Bearer ${tokenFor()}`, ...args);

/** Each gives text that has the new id. */
const WAYS = {
  raw: (file, edge) => curl('-X', 'POST', '-T', file, `${edge.url}/api/files?name=a.bin`),
  form: (file, edge) => curl('-F', `file=@${file}`, `${edge.url}/api/files`),
  async tus(file, edge) {
    const tus = (...headers) => ['Tus-Resumable: 1.0.0', ...headers].flatMap((header) => ['-H', header]);
    const about = tus(
      `Upload-Length: ${fs.statSync(file).size}`,
      `Upload-Metadata: filename ${btoa('a.bin')}`,
    );
    const [, location] = /^location: (\S+)/im.exec(await curl('-X', 'POST', ...about, `${edge.url}/api/tus`));
    const content = tus('Upload-Offset: 0', 'Content-Type: application/offset+octet-stream');
    return curl('-X', 'PATCH', '-T', file, ...content, new URL(location, edge.url).href);
  },
  command: (file) => output(process.execPath, MAIN, 'upload', '-c', clientConf, file),
};
const theirs = (file) => output(path.join(process.env.FASTDFS_BIN, 'fdfs_upload_file'), clientConf, file);

const { values, chosen, store } = setUp(WAYS, {
  gigabytes: { type: 'string', default: '2' },
  rounds: { type: 'string', default: '3' },
});
if (!process.env.FASTDFS_BIN) throw new Error('FASTDFS_BIN must name a directory with the FastDFS programs');

function writeFile(name, megabytes) {
  const [file, block, md5] = [path.join(store.dir, name), randomBytes(MB), createHash('md5')];
  fs.writeFileSync(file, '');
  for (let index = 0; index < megabytes; index++) {
    block.writeUInt32BE(index);
    fs.appendFileSync(file, block);
    md5.update(block);
  }
  return { file, megabytes, md5: md5.digest('hex') };
}

const [small, large] = [writeFile('small.bin', 1), writeFile('large.bin', Number(values.gigabytes) * 1024)];
const cluster = await startRealCluster({ trackerSettings: { network_timeout: 60 } });
const [daemon, replica] = cluster.storages;
const tracker = `${cluster.tracker.host}:${cluster.tracker.port}`;
const clientConf = path.join(store.dir, 'client.conf');
fs.writeFileSync(clientConf, `base_path = ${store.dir}\ntracker_server = ${tracker}\n`);
// Replication would take a core from whichever way comes next.
await replica.stop();

/** Gives MB/s, once it has seen that the daemon has the right bytes. */
async function timed(way, { file, megabytes, md5 }, edge) {
  execFileSync('sh', ['-c', 'sync; cat "$0" >/dev/null', file]);
  const startedAt = performance.now();
  const [id] = ID.exec(await way(file, edge));
  const seconds = (performance.now() - startedAt) / 1000;
  const stored = path.join(daemon.storePath, id.replace('group1/M00', 'data'));
  if (!(await output('md5sum', stored)).startsWith(md5)) throw new Error(`${id} is not what was sent`);
  await daemon.delete(id);
  return megabytes / seconds;
}

const settings = {
  tracker_server: tracker,
  'edge.api.jwt_secret': API_SECRET,
  'edge.api.directory': path.join(store.dir, 'api'),
};
const runs = Object.fromEntries(['fdfs_upload_file', ...chosen].map((name) => [name, []]));
for (let round = 0; round < Number(values.rounds); round++) {
  for (const name of Object.keys(runs)) {
    const way = WAYS[name] ?? theirs;
    // A new worker each time, since peak memory cannot be reset.
    const edge = ['command', 'fdfs_upload_file'].includes(name)
      ? undefined
      : await startEdge(store, { settings, core: '0,1' });
    await timed(way, small, edge);
    const before = edge?.rssMb();
    runs[name].push({ speed: await timed(way, large, edge), growth: edge && edge.peakRssMb() - before });
    await edge?.stop();
  }
}
await cluster.close();

console.log('| Way | MB/s | ÷ fdfs_upload_file | Most that RSS grew, MB |\n|---|---|---|---|');
const speedsOf = (name) => runs[name].map(({ speed }) => speed);
for (const name of Object.keys(runs)) {
  const speeds = speedsOf(name);
  const ratio = median(speeds) / median(speedsOf('fdfs_upload_file'));
  const growth = Math.max(...runs[name].map((run) => run.growth));
  console.log(
    `| ${name} | ${median(speeds).toFixed(0)} ${spread(speeds)} | ${ratio.toFixed(2)} | ${growth ? growth.toFixed(0) : ''} |`,
  );
}
