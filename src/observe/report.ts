import type { Registry } from 'prom-client';
import type { Counts } from './counters.js';

export type MetricJson = Awaited<ReturnType<Registry['getMetricsAsJSON']>>[number];

/** The chunks of unfinished uploads, which all workers share, and with Redis all nodes. */
export interface SpoolUse {
  readonly bytes: number;
  readonly reservedBytes: number;
  readonly maxBytes: number;
  readonly uploads: number;
  /** When it was read, in Unix milliseconds. */
  readonly at: number;
}

/** What a serving process tells the admin server. */
export interface Report {
  readonly counts: Counts;
  readonly cache: { readonly bytes: number; readonly files: number };
  readonly thumbnails?: { readonly queued: number; readonly cacheBytes: number };
  readonly spool?: SpoolUse;
  /** The routes that are being skipped, by name. */
  readonly failingRoutes: readonly string[];
  /** The process's own metrics, only in the answer to `collect`. */
  readonly process?: readonly MetricJson[];
}

let registry: Promise<Registry> | undefined;

/** prom-client's own metrics of this process. They start timers, so the library is loaded only when they are wanted. */
export async function processMetrics(): Promise<MetricJson[]> {
  registry ??= import('prom-client').then(({ collectDefaultMetrics, Registry }) => {
    const register = new Registry();
    collectDefaultMetrics({ register });
    // These are gauges, which Prometheus's naming rules do not let end in _total.
    for (const kind of ['handles', 'requests', 'resources'])
      register.removeSingleMetric(`nodejs_active_${kind}_total`);
    return register;
  });
  return (await registry).getMetricsAsJSON();
}
