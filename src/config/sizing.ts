// Fits the default workers and caches to the CPU quota and the memory limit.
import os from 'node:os';
import type { CgroupLimits } from './cgroup.js';
import type { Settings } from './settings.js';

const MB = 1024 * 1024;
const MAX_DEFAULT_WORKERS = 8;

/** What each part needs under load, without its cache. docs/performance.md says how these were measured. */
const NEEDS = { primary: 40 * MB, worker: 64 * MB, thumbnails: 96 * MB, api: 64 * MB };
/** Defaults leave the rest for socket buffers and the page cache, which count against the limit too. */
const DEFAULT_SHARE = 0.75;

interface Sizing {
  readonly workers: number;
  /** Both per worker. */
  readonly cacheBytes: number;
  readonly thumbnailCacheBytes: number;
}

export function readSizing(
  settings: Settings,
  { cpus, memoryBytes }: CgroupLimits,
  parts: { readonly thumbnails: boolean; readonly api: boolean },
): Sizing {
  const workerBytes = NEEDS.worker + (parts.thumbnails ? NEEDS.thumbnails : 0) + (parts.api ? NEEDS.api : 0);
  const caches = (['edge.cache_size', 'edge.thumbnail.cache_size'] as const).map((key, index) => ({
    bytes: index === 0 || parts.thumbnails ? settings.get(key) : 0,
    isGiven: settings.entry(key) !== undefined,
  }));
  const total = (isGiven: boolean): number =>
    caches.reduce((sum, cache) => sum + (cache.isGiven === isGiven ? cache.bytes : 0), 0);

  const budget = memoryBytes * DEFAULT_SHARE - NEEDS.primary;
  const thatFit = Math.floor(budget / (workerBytes + total(true) + total(false)));
  const workers =
    settings.get('edge.workers') ??
    Math.max(1, Math.min(os.availableParallelism(), MAX_DEFAULT_WORKERS, Math.ceil(cpus), thatFit));

  const spare = Math.max(0, budget / workers - workerBytes - total(true));
  const [cacheBytes, thumbnailCacheBytes] = caches.map(({ bytes, isGiven }) =>
    isGiven || spare >= total(false) ? bytes : Math.floor((bytes * spare) / total(false)),
  ) as [number, number];

  if (workers > Math.ceil(cpus)) {
    settings.warn(
      'edge.workers',
      `${workers} workers share a CPU quota of ${Number(cpus.toFixed(2))}, and will be paused in turn`,
    );
  }
  const neededBytes = NEEDS.primary + workers * (workerBytes + cacheBytes + thumbnailCacheBytes);
  if (neededBytes > memoryBytes) {
    const [needed, limit] = [neededBytes, memoryBytes].map((bytes) => Math.round(bytes / MB));
    settings.warn(
      workers > 1 ? 'edge.workers' : 'edge.cache_size',
      `under load this node needs about ${needed} MB, but its memory limit is ${limit} MB, so it may be killed. Raise the limit, or lower edge.workers and the cache sizes`,
    );
  }
  return { workers, cacheBytes, thumbnailCacheBytes };
}
