// Counts in plain numbers, since a prom-client label lookup would cost more than a cached request does.

export const DURATION_BUCKETS = [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 30, 300];
export const LAG_BUCKETS = [1, 2, 5, 15, 60, 300, 1800, 7200, 86_400];
export const RESIZE_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];
export const MAX_RECENT = 50;

const SERVED_FROM_LABELS = ['none', 'cache', 'disk', 'peer', 'daemon', 'thumbnail', 's3'];
const STATUSES = 600;

export interface RecentRefusal {
  /** Unix milliseconds. */
  readonly at: number;
  readonly status: number;
  readonly reason: string;
  readonly cause: string;
  readonly path?: string;
}

export interface Distribution {
  /** One per bucket and one for all beyond, not cumulative. */
  readonly counts: number[];
  sum: number;
}

/** What a process has counted since its last report. */
export interface Counts {
  readonly requests: { group: string; source: string; status: number; count: number }[];
  readonly sentBytes: { group: string; source: string; bytes: number }[];
  readonly durations: Distribution;
  readonly lagAges: Distribution;
  readonly refusals: Map<string, number>;
  /** By route and outcome, joined with a space. */
  readonly fallbacks: Map<string, number>;
  /** By where the copy is and its fault, joined with a space. */
  readonly damaged: Map<string, number>;
  readonly recent: RecentRefusal[];
  cacheHits: number;
  cacheMisses: number;
  /** By outcome. */
  readonly resizes: Map<string, number>;
  readonly resizeTimes: Distribution;
  thumbnailDiskHits: number;
  descriptorShortages: number;
  idleConnectionsClosed: number;
}

export class Counters {
  counts = emptyCounts();
  /** By group, then by source and status. Status 0 holds the bytes. */
  readonly #requests = new Map<string, Float64Array>();

  request(group: string, source: string, status: number, bytes: number, seconds: number): void {
    let table = this.#requests.get(group);
    if (!table) this.#requests.set(group, (table = new Float64Array(SERVED_FROM_LABELS.length * STATUSES)));
    const row = SERVED_FROM_LABELS.indexOf(source) * STATUSES;
    table[row]! += bytes;
    table[row + status]!++;
    observe(this.counts.durations, DURATION_BUCKETS, seconds);
  }

  refusal(reason: string): void {
    increment(this.counts.refusals, reason);
  }

  remember(refusal: RecentRefusal): void {
    if (this.counts.recent.push(refusal) > MAX_RECENT) this.counts.recent.shift();
  }

  fallback(route: string, outcome: string): void {
    increment(this.counts.fallbacks, `${route} ${outcome}`);
  }

  damaged(where: 'local' | 'peer', fault: string): void {
    increment(this.counts.damaged, `${where} ${fault}`);
  }

  lagged(ageSeconds: number): void {
    observe(this.counts.lagAges, LAG_BUCKETS, Math.max(0, ageSeconds));
  }

  resized(outcome: 'done' | 'failed', seconds: number): void {
    increment(this.counts.resizes, outcome);
    observe(this.counts.resizeTimes, RESIZE_BUCKETS, seconds);
  }

  /** Hands over the counts, and starts again from zero. */
  take(): Counts {
    const { counts } = this;
    this.counts = emptyCounts();
    for (const [group, table] of this.#requests) {
      table.forEach((value, index) => {
        if (value === 0) return;
        const [source, status] = [SERVED_FROM_LABELS[Math.floor(index / STATUSES)]!, index % STATUSES];
        if (status === 0) counts.sentBytes.push({ group, source, bytes: value });
        else counts.requests.push({ group, source, status, count: value });
      });
      table.fill(0);
    }
    return counts;
  }
}

export function emptyDistribution(buckets: readonly number[]): Distribution {
  return { counts: Array<number>(buckets.length + 1).fill(0), sum: 0 };
}

function emptyCounts(): Counts {
  return {
    requests: [],
    sentBytes: [],
    durations: emptyDistribution(DURATION_BUCKETS),
    lagAges: emptyDistribution(LAG_BUCKETS),
    refusals: new Map(),
    fallbacks: new Map(),
    damaged: new Map(),
    recent: [],
    cacheHits: 0,
    cacheMisses: 0,
    resizes: new Map(),
    resizeTimes: emptyDistribution(RESIZE_BUCKETS),
    thumbnailDiskHits: 0,
    descriptorShortages: 0,
    idleConnectionsClosed: 0,
  };
}

function observe(distribution: Distribution, buckets: readonly number[], value: number): void {
  let index = 0;
  while (index < buckets.length && value > buckets[index]!) index++;
  distribution.counts[index]!++;
  distribution.sum += value;
}

function increment(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}
