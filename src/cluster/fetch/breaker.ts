import type { Logger } from '../../observe/log.js';
import type { RouteError } from './route.js';

const FAILURES_TO_OPEN = 3;
const SKIP_MS = 5000;
/** A route that nobody has needed for this long is no longer known to fail. */
const REPORT_MS = 60_000;

/** Remembers which routes keep failing, so that visitors do not each wait for them in turn. */
export class Breaker {
  /** Only members are dialled, so this is as small as the cluster. */
  readonly #failing = new Map<string, { failures: number; skipUntil: number }>();

  constructor(private readonly log: Logger) {}

  get failingRoutes(): string[] {
    const since = performance.now() - REPORT_MS;
    return [...this.#failing].flatMap(([route, { failures, skipUntil }]) =>
      failures >= FAILURES_TO_OPEN && skipUntil > since ? route : [],
    );
  }

  /** After each pause, one request gets through to see whether the route is back. */
  allows(route: string): boolean {
    const entry = this.#failing.get(route);
    if (!entry || entry.failures < FAILURES_TO_OPEN) return true;
    if (performance.now() < entry.skipUntil) return false;
    entry.skipUntil = performance.now() + SKIP_MS;
    return true;
  }

  /** `error` is absent if the route gave the file. */
  record(route: string, error?: RouteError): void {
    if (error?.outcome === 'skipped') return;
    const failures = this.#failing.get(route)?.failures ?? 0;
    if (error?.outcome === 'failed' || error?.outcome === 'timeout') {
      this.#failing.set(route, { failures: failures + 1, skipUntil: performance.now() + SKIP_MS });
      if (failures + 1 === FAILURES_TO_OPEN) {
        this.log.warn(
          { reason: 'degraded' },
          `${route} keeps failing, and is tried every ${SKIP_MS / 1000} s: ${error.message}`,
        );
      }
    } else {
      this.#failing.delete(route);
      if (failures >= FAILURES_TO_OPEN) this.log.info({ reason: 'recovered' }, `${route} is in order again`);
    }
  }
}
