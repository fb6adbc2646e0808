import os from 'node:os';
import t from 'tap';
import { readCgroupLimits } from '../../dist/config/cgroup.js';
import { createSite, ONE_GROUP } from './site.js';

const MB = 2 ** 20;

t.test('the limits of a cgroup', async (t) => {
  for (const [title, groups, files, cpus, memoryBytes] of [
    ['no /proc', undefined, {}, Infinity, Infinity],
    ['v2 in a container', '0::/', { 'cpu.max': '150000 100000', 'memory.max': 256 * MB }, 1.5, 256 * MB],
    ['v2 without limits', '0::/a', { 'a/cpu.max': 'max 100000', 'a/memory.max': 'max' }, Infinity, Infinity],
    [
      'v2, where a slice is tighter than its unit',
      '0::/a.slice/b.service',
      {
        'a.slice/memory.max': 100 * MB,
        'a.slice/b.service/memory.max': 900 * MB,
        'a.slice/cpu.max': '50000 100000',
      },
      0.5,
      100 * MB,
    ],
    [
      'v1 in Docker, which mounts its own group as the root',
      '5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n0::/',
      {
        'memory/memory.limit_in_bytes': 512 * MB,
        'cpu/cpu.cfs_quota_us': 200000,
        'cpu/cpu.cfs_period_us': 100000,
      },
      2,
      512 * MB,
    ],
    [
      'v1 without limits',
      '5:memory:/\n3:cpu,cpuacct:/',
      {
        'memory/memory.limit_in_bytes': '9223372036854771712',
        'cpu/cpu.cfs_quota_us': -1,
        'cpu/cpu.cfs_period_us': 100000,
      },
      Infinity,
      Infinity,
    ],
  ]) {
    const root = createSite(t);
    if (groups) root.write('proc/self/cgroup', `${groups}\n`);
    for (const [name, value] of Object.entries(files)) root.write(`sys/fs/cgroup/${name}`, `${value}\n`);
    t.strictSame(readCgroupLimits(root.at()), { cpus, memoryBytes }, title);
  }
});

t.test('defaults fit the limits, and settings that cannot are warned of', async (t) => {
  const site = createSite(t);
  const sized = (cpus, megabytes, lines = '', warnings = []) => {
    const config = site.expect(
      ONE_GROUP + lines,
      { warnings },
      { cgroup: { cpus, memoryBytes: megabytes * MB } },
    );
    return [config.workers, config.cache.maxBytes / MB, (config.thumbnails?.cacheBytes ?? 0) / MB];
  };
  t.strictSame(sized(0.5, Infinity), [1, 64, 0]);
  t.strictSame(sized(1.5, 4096), [Math.min(2, os.availableParallelism()), 64, 0]);
  t.strictSame(sized(Infinity, 256), [1, 64, 0]);
  t.strictSame(sized(Infinity, 160), [1, 16, 0]);
  t.strictSame(sized(Infinity, 256, 'edge.workers = 2'), [2, 12, 0]);
  t.strictSame(sized(Infinity, 320, 'edge.thumbnail.sizes = 80x80').map(Math.round), [1, 20, 20]);

  t.strictSame(
    sized(1, Infinity, 'edge.workers = 4', [/edge.workers = .*: 4 workers share a CPU quota of 1/]),
    [4, 64, 0],
  );
  t.strictSame(
    sized(1, 256, 'edge.cache_size = 192MB', [/edge.cache_size = .* about 296 MB, .* limit is 256 MB/]),
    [1, 192, 0],
  );
  t.strictSame(sized(8, 256, 'edge.workers = 8', [/edge.workers = .* may be killed/]), [8, 0, 0]);
});
