import { AggregatorRegistry, Counter, Gauge, Registry } from 'prom-client';
import { processMetrics, type MetricJson, type Report } from '../observe/report.js';
import {
  DURATION_BUCKETS,
  emptyDistribution,
  LAG_BUCKETS,
  MAX_RECENT,
  RESIZE_BUCKETS,
  type Distribution,
  type RecentRefusal,
} from '../observe/counters.js';
import { peersOf, type NodeView } from './node-view.js';

/**
 * The node's metrics. Workers report what they have counted since their last report, and the totals
 * are kept here, so that none falls when a worker is replaced.
 */
export class Metrics {
  /** For the status page. */
  readonly totals = { requests: 0, refused: 0, bytes: 0, cacheHits: 0, cacheMisses: 0 };
  recent: RecentRefusal[] = [];

  readonly #registry = new Registry();
  readonly #requests = this.#counter('requests_total', 'Responses.', 'status', 'group', 'source');
  readonly #sentBytes = this.#counter('sent_bytes_total', 'Body bytes sent.', 'group', 'source');
  readonly #cacheHits = this.#counter('cache_hits_total', 'Requests answered from the memory cache.');
  readonly #cacheMisses = this.#counter('cache_misses_total', 'Requests that went to the disk.');
  readonly #refusals = this.#counter('refusals_total', 'Requests that were not served.', 'reason');
  readonly #fallbacks = this.#counter(
    'fallbacks_total',
    'Attempts to get a file from another node.',
    'route',
    'outcome',
  );
  readonly #damaged = this.#counter(
    'damaged_copies_total',
    'Times that a request met a copy whose size or CRC is not that of its id.',
    'where',
    'fault',
  );
  readonly #restarts = this.#counter('worker_restarts_total', 'Workers that died and were replaced.');
  readonly #descriptorShortages = this.#counter(
    'descriptor_shortages_total',
    'Times that a worker came near its descriptor limit.',
  );
  readonly #idleConnectionsClosed = this.#counter(
    'idle_connections_closed_total',
    'Idle connections that were closed early to free descriptors.',
  );
  readonly #resizes = this.#counter('thumbnail_resizes_total', 'Pictures given to the decoder.', 'outcome');
  readonly #thumbnailDiskHits = this.#counter(
    'thumbnail_disk_hits_total',
    'Thumbnails read from the cache directory.',
  );
  readonly #resizeTimes = emptyDistribution(RESIZE_BUCKETS);
  readonly #durations = emptyDistribution(DURATION_BUCKETS);
  readonly #lagAges = emptyDistribution(LAG_BUCKETS);
  /** The latest report of each live worker. */
  readonly #latest = new Map<number, Omit<Report, 'counts'>>();
  /** What dead workers had added to the counters of their processes. */
  #retired: readonly object[] = [];

  constructor(private readonly node: NodeView) {
    // An alert on an increase would miss the first one of a series that did not exist before it.
    for (const where of ['local', 'peer'])
      for (const fault of ['size', 'crc']) this.#damaged.inc({ where, fault }, 0);
    const health = (): NodeView['current']['health'] => node.current.health;
    const isUp = ({ problem }: { problem?: string }): number => (problem ? 0 : 1);
    this.#gauge('cache_bytes', 'Memory held by the caches.', [], () => [[this.cache.bytes]]);
    this.#gauge('cache_files', 'Files in the caches.', [], () => [[this.cache.files]]);
    this.#gauge('thumbnail_queue', 'Resizes that are waiting or running.', [], () => [
      [this.#sum(({ thumbnails }) => thumbnails?.queued)],
    ]);
    this.#gauge('thumbnail_cache_bytes', 'Memory held by thumbnails.', [], () => [
      [this.#sum(({ thumbnails }) => thumbnails?.cacheBytes)],
    ]);
    for (const [name, help, field] of [
      ['spool_bytes', 'The stored chunks of unfinished uploads.', 'bytes'],
      ['spool_reserved_bytes', 'What unfinished uploads have reserved.', 'reservedBytes'],
      ['spool_limit_bytes', 'The most that they may reserve.', 'maxBytes'],
      ['spool_uploads', 'Unfinished uploads.', 'uploads'],
    ] as const)
      this.#gauge(name, help, [], () => [[this.spool?.[field] ?? 0]]);
    this.#gauge('workers', 'Workers that are listening.', [], () => [[node.workers]]);
    this.#gauge('config_ok', '0 if the last reload was refused.', [], () => [[Number(node.configIsOk)]]);
    this.#gauge('tracker_up', 'Whether a tracker answers pings.', ['tracker'], () =>
      health().trackers.map((check) => [isUp(check), check.target]),
    );
    this.#gauge('daemon_up', "Whether this node's storage daemon answers pings.", ['group'], () =>
      health().daemons.map((check) => [isUp(check), check.group]),
    );
    this.#gauge('store_up', 'Whether a store path can be read.', ['group', 'path'], () =>
      health().stores.map((check) => [isUp(check), check.group, check.target]),
    );
    this.#gauge('store_free_bytes', 'Free space under a store path.', ['group', 'path'], () =>
      health().stores.flatMap(({ freeBytes, group, target }) =>
        freeBytes === undefined ? [] : [[freeBytes, group, target] as const],
      ),
    );
    this.#gauge(
      'peer_up',
      'Whether another member is ACTIVE, and fetches from it are not failing.',
      ['group', 'peer'],
      () =>
        peersOf(node, this.failingRoutes).flatMap(({ isSelf, up, group, address }) =>
          isSelf ? [] : [[Number(up), group, address] as const],
        ),
    );
  }

  get cache(): Report['cache'] {
    return { bytes: this.#sum(({ cache }) => cache.bytes), files: this.#sum(({ cache }) => cache.files) };
  }

  /** The workers share one spool, so the newest reading counts. */
  get spool(): Report['spool'] {
    return [...this.#latest.values()].flatMap(({ spool }) => spool ?? []).sort((a, b) => b.at - a.at)[0];
  }

  get failingRoutes(): ReadonlySet<string> {
    return new Set([...this.#latest.values()].flatMap(({ failingRoutes }) => failingRoutes));
  }

  add(worker: number, { counts, ...latest }: Report): void {
    this.#latest.set(worker, { ...latest, process: latest.process ?? this.#latest.get(worker)?.process });
    for (const { count, ...labels } of counts.requests) {
      this.#requests.inc(labels, count);
      this.totals.requests += count;
    }
    for (const { bytes, ...labels } of counts.sentBytes) {
      this.#sentBytes.inc(labels, bytes);
      this.totals.bytes += bytes;
    }
    for (const [reason, count] of counts.refusals) {
      this.#refusals.inc({ reason }, count);
      this.totals.refused += count;
    }
    for (const [labels, count] of counts.fallbacks) this.#fallbacks.labels(...labels.split(' ')).inc(count);
    for (const [labels, count] of counts.damaged) this.#damaged.labels(...labels.split(' ')).inc(count);
    this.#cacheHits.inc(counts.cacheHits);
    this.#cacheMisses.inc(counts.cacheMisses);
    this.totals.cacheHits += counts.cacheHits;
    this.totals.cacheMisses += counts.cacheMisses;
    for (const [outcome, count] of counts.resizes) this.#resizes.inc({ outcome }, count);
    this.#thumbnailDiskHits.inc(counts.thumbnailDiskHits);
    this.#descriptorShortages.inc(counts.descriptorShortages);
    this.#idleConnectionsClosed.inc(counts.idleConnectionsClosed);
    addTo(this.#resizeTimes, counts.resizeTimes);
    addTo(this.#durations, counts.durations);
    addTo(this.#lagAges, counts.lagAges);
    this.recent = [...counts.recent, ...this.recent].sort((a, b) => b.at - a.at).slice(0, MAX_RECENT);
  }

  workerDied(worker: number): void {
    const cumulative =
      this.#latest.get(worker)?.process?.filter(({ type }) => String(type) !== 'gauge') ?? [];
    const merged = AggregatorRegistry.aggregate([this.#retired, cumulative]).getMetricsAsArray();
    this.#retired = merged.map((metric) => ({ ...metric, get: undefined }));
    this.#latest.delete(worker);
    this.#restarts.inc();
  }

  /** In Prometheus's text format. */
  async render(): Promise<string> {
    const workers = [...this.#latest.values()].map((latest) => latest.process ?? []);
    const histograms = [
      histogram(
        'request_duration_seconds',
        "From a request's head to the last byte of its response.",
        DURATION_BUCKETS,
        this.#durations,
      ),
      histogram(
        'lag_age_seconds',
        'The age of files of our own groups that had to come from another node.',
        LAG_BUCKETS,
        this.#lagAges,
      ),
      histogram(
        'thumbnail_resize_seconds',
        'Decoding, resizing and encoding one picture.',
        RESIZE_BUCKETS,
        this.#resizeTimes,
      ),
    ];
    const own: MetricJson[][] = await Promise.all([this.#registry.getMetricsAsJSON(), processMetrics()]);
    return AggregatorRegistry.aggregate([histograms, ...own, ...workers, this.#retired]).metrics();
  }

  #sum(read: (latest: Omit<Report, 'counts'>) => number | undefined): number {
    return [...this.#latest.values()].reduce((sum, latest) => sum + (read(latest) ?? 0), 0);
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `fdfs_edge_${name}`, help, labelNames, registers: [this.#registry] });
  }

  #gauge(
    name: string,
    help: string,
    labelNames: string[],
    read: () => readonly (readonly [number, ...string[]])[],
  ): void {
    new Gauge({
      name: `fdfs_edge_${name}`,
      help,
      labelNames,
      registers: [this.#registry],
      collect() {
        this.reset();
        for (const [value, ...labels] of read()) this.labels(...labels).set(value);
      },
    });
  }
}

function addTo(total: Distribution, { counts, sum }: Distribution): void {
  counts.forEach((count, index) => (total.counts[index]! += count));
  total.sum += sum;
}

/** prom-client's own histogram takes one value at a time, so this is given to it already counted. */
function histogram(
  shortName: string,
  help: string,
  buckets: readonly number[],
  { counts, sum }: Distribution,
): object {
  const name = `fdfs_edge_${shortName}`;
  let total = 0;
  const values = [
    ...counts.map((count, index) => ({
      metricName: `${name}_bucket`,
      labels: { le: buckets[index] ?? '+Inf' },
      value: (total += count),
    })),
    { metricName: `${name}_sum`, labels: {}, value: sum },
    { metricName: `${name}_count`, labels: {}, value: total },
  ];
  return { name, help, type: 'histogram', aggregator: 'sum', values };
}
