import fs from 'node:fs';
import path from 'node:path';

/** What a container, or a systemd unit, allows this process. Each is `Infinity` where there is no limit. */
export interface CgroupLimits {
  readonly cpus: number;
  readonly memoryBytes: number;
}

/** cgroup v1 spells "no limit" as a number near 2⁶³. */
const UNLIMITED_BYTES = 2 ** 60;

/** The tightest limits of this process's cgroups and their ancestors, under v1 or v2. */
export function readCgroupLimits(root = '/'): CgroupLimits {
  let [cpus, memoryBytes] = [Infinity, Infinity];
  for (const line of read(path.join(root, 'proc/self/cgroup')).split('\n')) {
    const [, controllers, group] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (group === undefined) continue;
    // A container may have its own group mounted as the root, so the walk goes all the way up.
    for (const ancestor of selfAndAncestors(group)) {
      const numbersIn = (mount: string, file: string): number[] =>
        read(path.join(root, 'sys/fs/cgroup', mount, ancestor, file))
          .split(' ')
          .map(parseFloat);
      const names = controllers!.split(',');
      if (controllers === '') {
        const [quota, period] = numbersIn('', 'cpu.max');
        cpus = tighter(cpus, quota! / period!);
        memoryBytes = tighter(memoryBytes, numbersIn('', 'memory.max')[0]!);
      }
      if (names.includes('cpu'))
        cpus = tighter(
          cpus,
          numbersIn('cpu', 'cpu.cfs_quota_us')[0]! / numbersIn('cpu', 'cpu.cfs_period_us')[0]!,
        );
      if (names.includes('memory'))
        memoryBytes = tighter(memoryBytes, numbersIn('memory', 'memory.limit_in_bytes')[0]!);
    }
  }
  return { cpus, memoryBytes: memoryBytes < UNLIMITED_BYTES ? memoryBytes : Infinity };
}

function selfAndAncestors(group: string): string[] {
  const parent = path.posix.dirname(group);
  return parent === group ? [group] : [group, ...selfAndAncestors(parent)];
}

/** `max`, -1 and a file that is not there all mean no limit. */
function tighter(limit: number, other: number): number {
  return other > 0 ? Math.min(limit, other) : limit;
}

function read(file: string): string {
  try {
    return fs.readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}
