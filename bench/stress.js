// npm run bench:stress -- [SCENARIO...] [--soak-seconds 300] [--slow-cgroup DIR] [--dir DIR]
// Memory, descriptors, latency beside a busy disk, and the spread of load over workers.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareLoad } from './load.js';
import { setUp } from './options.js';
import { CLIENT_CORE, startEdge, startNginx, startPeer } from './servers.js';
import { KB } from './store.js';

const RSS_LIMIT_MB = 200;

const pick = (list) => list[Math.floor(Math.random() * list.length)];
const head = (id, more = '') => `GET /${id} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const connect = ({ host, port }) => net.connect(port, host).on('error', () => {});

const loadOf = (server, name) => prepareLoad(server, store, store.files(name));
const idOf = (name) => store.files(name)[0].id;

function expect(holds, text) {
  console.log(`${holds ? 'ok    ' : 'FAILED'} ${text}`);
  if (!holds) process.exitCode = 1;
}

function reportMemory(title, edge) {
  expect(
    edge.peakRssMb() < RSS_LIMIT_MB,
    `${title}: peak RSS ${edge.peakRssMb().toFixed(0)} MB (limit ${RSS_LIMIT_MB})`,
  );
}

/** Fills the cache first, since the limit has to hold with a full one. */
async function withFullCache(body, options) {
  const edge = await startEdge(store, options);
  const files = store.files('pictures');
  const isSmall = ({ size }) => size <= 16 * KB;
  // Each set is more than its cache holds. A file gets in only if it is in demand, so they are asked for in slices.
  for (const set of [files.filter(isSmall), files.filter((file) => !isSmall(file)).slice(0, 12_000)]) {
    for (let from = 0; from < set.length; from += 3000)
      await (
        await prepareLoad(edge, store, set.slice(from, from + 3000))
      )(1);
  }
  await body(edge);
  await edge.stop();
}

async function open(edge, count, id) {
  const sockets = [];
  while (sockets.length < count) {
    const batch = Array.from({ length: 200 }, () => connect(edge));
    await Promise.all(
      batch.map((socket) => (socket.write(head(id)), once(socket, 'data').then(() => socket.pause()))),
    );
    sockets.push(...batch);
  }
  return sockets;
}

const slowReaders = (title, settings) => () =>
  withFullCache(
    async (edge) => {
      const sockets = await open(edge, 1000, idOf('video'));
      for (let second = 0; second < 15; second++, await sleep(1000))
        for (const socket of sockets) socket.read();
      expect(
        sockets.every((socket) => !socket.destroyed),
        `${title}: all are still connected`,
      );
      reportMemory(title, edge);
      for (const socket of sockets) socket.destroy();
    },
    { settings },
  );

const SCENARIOS = {
  idle: () =>
    withFullCache(async (edge) => {
      const sockets = await open(edge, 10_000, idOf('tiny'));
      await sleep(5000);
      reportMemory('10,000 idle connections', edge);
      for (const socket of sockets) socket.destroy();
    }),
  readers: slowReaders('1,000 slow readers of 1 GB'),
  buffered: slowReaders('1,000 slow readers of 1 GB, no native part', { 'edge.sendfile': false }),
  files: () =>
    withFullCache(async (edge) => {
      await (
        await loadOf(edge, 'pictures')
      )(15);
      reportMemory('60,000 distinct files', edge);
    }),

  async soak() {
    const sets = ['tiny', 'warm', 'pictures', 'large', 'packed', 'video', 'lagging'].map((name) =>
      store.files(name).map(({ id }) => id),
    );
    const extras = [
      '',
      '',
      '',
      'Range: bytes=100-99999\r\n',
      'Range: bytes=0-9,4000-\r\n',
      'If-None-Match: *\r\n',
      'Content-Length: 0\r\n',
      'Bad Header\r\n',
    ];
    const peer = await startPeer(store);
    await withFullCache(async (edge) => {
      // Kept files close after 5 s.
      await sleep(9000);
      const baseline = edge.descriptors();
      const end = Date.now() + Number(values['soak-seconds']) * 1000;
      let connections = 0;
      const visitor = async () => {
        for (; Date.now() < end; connections++) {
          const socket = connect(edge);
          socket.write(
            Array.from({ length: pick([1, 3, 10]) }, () => head(pick(pick(sets)), pick(extras))).join(''),
          );
          if (Math.random() < 0.7) socket.resume();
          await sleep(Math.random() * 200);
          if (socket.connecting || socket.destroyed || Math.random() < 0.5) socket.destroy();
          else socket.resetAndDestroy();
        }
      };
      const worker = edge.workers()[0];
      await Promise.all(Array.from({ length: 50 }, visitor));
      // Connections may still be waiting to be accepted, and those to the peer have to idle out.
      for (let second = 0; second < 60 && (second < 5 || edge.descriptors() > baseline); second++)
        await sleep(1000);
      expect(edge.workers()[0] === worker, `soak: the worker survived ${connections} aborted connections`);
      expect(edge.descriptors() <= baseline, `soak: ${edge.descriptors()} descriptors, from ${baseline}`);
      reportMemory('soak', edge);
    });
    await peer.stop();
  },

  async disk() {
    for (const [start, options] of [[startEdge], [startEdge, { oldKernel: true }], [startNginx]]) {
      const server = await start(store, options);
      const [hot, cold] = [await loadOf(server, 'tiny'), await loadOf(server, 'pictures')];
      await cold(3);
      await sleep(6000);
      const alone = await hot(4, 1);
      // Asks the kernel to forget the cached pages of the store's own files, and no others.
      const forget =
        'import os, sys\nfor line in sys.stdin:\n  fd = os.open(line.strip(), os.O_RDONLY); os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED); os.close(fd)';
      execFileSync('python3', ['-c', forget], {
        input: store
          .files('pictures')
          .map(({ id }) => store.pathOf(id))
          .join('\n'),
      });
      // A cgroup with a read limit makes a fast disk into a slow one.
      if (values['slow-cgroup'])
        fs.writeFileSync(`${values['slow-cgroup']}/cgroup.procs`, server.workers()[0]);
      const [scan, beside] = await Promise.all([cold(10, 16), sleep(2000).then(() => hot(6, 1))]);
      const latency = ({ p50Ms, p99Ms }) => `p50 ${p50Ms.toFixed(2)} ms, p99 ${p99Ms.toFixed(2)} ms`;
      console.log(
        `${server.name}${options ? ' on an old kernel' : ''}: a hot file alone ${latency(alone)}; beside ${scan.perSecond.toFixed(0)} cold reads a second ${latency(beside)}`,
      );
      await server.stop();
    }
  },

  async workers() {
    const edge = await startEdge(store, { workers: 4, core: '0,1' });
    await sleep(3000);
    const shares = (numbers) =>
      numbers.map((number) => `${Math.round((100 * number) / numbers.reduce((a, b) => a + b))}%`).join(' ');
    for (const [title, flags] of [
      ['256 kept connections', ['-c256']],
      ['a new connection each', ['-c64', '-HConnection: close']],
    ]) {
      const cpu = () => [edge.pid, ...edge.workers()].map((pid) => edge.cpuSeconds([pid]));
      const [idle, before] = [edge.workers().map(edge.descriptors), cpu()];
      const wrk = spawn('taskset', [
        '-c',
        CLIENT_CORE,
        'wrk',
        '-t1',
        '-d5s',
        ...flags,
        edge.url + edge.linkTo(idOf('tiny')),
      ]);
      await sleep(3000);
      const held = edge.workers().map((pid, index) => edge.descriptors(pid) - idle[index]);
      await once(wrk, 'exit');
      console.log(
        `${title}: connections ${held.join(' ')}; CPU of the primary and each worker ${shares(cpu().map((used, index) => used - before[index]))}`,
      );
    }
    await edge.stop();
  },
};

const { values, chosen, store } = setUp(SCENARIOS, {
  'soak-seconds': { type: 'string', default: '300' },
  'slow-cgroup': { type: 'string' },
});
for (const name of chosen) await SCENARIOS[name]();
