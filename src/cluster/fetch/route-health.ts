import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../observe/log.js';
import { messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';
import type { Route } from './route.js';

/** How long a route may keep a visitor waiting before the next is started beside it. */
export const HEDGE_DELAY_MS = 1000;
/** The hedge delay for a route that is known to be slow or down. */
const SHORT_HEDGE_DELAY_MS = 25;
const SLOW_ANSWERS_TO_REMEMBER = 2;
const REMEMBER_SLOW_MS = 30_000;

const PROBE_TIMEOUT_MS = 5000;
const PROBE_EVERY_MS = 1000;
/** A failing route that nobody has needed for this long is no longer probed, and counts as up again. */
const FORGET_MS = 60_000;

/** `late` is a route whose probe has been silent for a second, and `down` one whose probe has failed. */
type RouteState = 'up' | 'late' | 'down';

interface Health {
  state: RouteState;
  isProbing: boolean;
  neededAt: number;
  /** When the route was last tried in its usual position although it was down. */
  triedAt: number;
  /** How many searches in a row the route has kept waiting, and when it last did. */
  slowAnswers: number;
  slowAt: number;
  /** A `Host` for which the route has served a file. Probes use it, since a peer may hang up on any other. */
  host?: string;
}

/**
 * Remembers which routes are slow or down. Only a failed probe marks a route as down. A visitor's failed request only
 * starts a probe, since the visitor chooses the file and the headers. A route that is down is still tried, last.
 */
export class RouteHealth {
  /** By name. Only members are dialled, so this is as small as the cluster. */
  readonly #records = new Map<string, Health>();
  #isClosed = false;

  constructor(private readonly log: Logger) {}

  get failingRoutes(): string[] {
    return [...this.#records].flatMap(([name, { state }]) => (state === 'down' ? name : []));
  }

  stateOf(route: Route): RouteState {
    return this.#recordOf(route).state;
  }

  /**
   * Moves failing routes to the end.
   * Once a second a route that is down keeps its position, since a peer may refuse our probes and still serve files.
   */
  ordered(routes: Route[]): Route[] {
    const failing = routes.filter((route) => {
      const record = this.#recordOf(route);
      if (record.state === 'up') return false;
      const now = (record.neededAt = performance.now());
      if (record.state === 'late' || now - record.triedAt < PROBE_EVERY_MS) return true;
      record.triedAt = now;
      return false;
    });
    return failing.length === 0
      ? routes
      : [...routes.filter((route) => !failing.includes(route)), ...failing];
  }

  hedgeDelayFor(route: Route): number {
    const { state, slowAnswers, slowAt } = this.#recordOf(route);
    const isSlow = slowAnswers >= SLOW_ANSWERS_TO_REMEMBER && performance.now() - slowAt < REMEMBER_SLOW_MS;
    return isSlow || state !== 'up' ? SHORT_HEDGE_DELAY_MS : HEDGE_DELAY_MS;
  }

  /** The route gave a file before any other did. */
  delivered(route: Route, host: string | undefined): void {
    const record = this.#recordOf(route);
    record.slowAnswers = 0;
    record.host = host;
    if (record.state === 'down') this.#settle(route, record, '');
  }

  /** The route has not answered within its hedge delay. */
  keptWaiting(route: Route): void {
    const record = this.#recordOf(route);
    if (this.hedgeDelayFor(route) === HEDGE_DELAY_MS) {
      record.slowAnswers++;
      record.slowAt = performance.now();
    }
    this.suspect(route);
  }

  suspect(route: Route): void {
    const record = this.#recordOf(route);
    record.neededAt = performance.now();
    if (!record.isProbing) void this.#probeUntilUp(route, record);
  }

  close(): void {
    this.#isClosed = true;
  }

  async #probeUntilUp(route: Route, record: Health): Promise<void> {
    record.isProbing = true;
    do {
      const probing = route.probe(record.host, PROBE_TIMEOUT_MS).then(() => '', messageOf);
      if ((await atMost(HEDGE_DELAY_MS, probing)) === undefined && record.state === 'up')
        record.state = 'late';
      this.#settle(route, record, await probing);
      await sleep(PROBE_EVERY_MS, undefined, { ref: false });
    } while (record.state === 'down' && !this.#isClosed && performance.now() - record.neededAt < FORGET_MS);
    record.state = 'up';
    record.isProbing = false;
  }

  /** `problem` is empty if the route works. */
  #settle({ name }: Route, record: Health, problem: string): void {
    if (this.#isClosed) return;
    const wasDown = record.state === 'down';
    record.state = problem ? 'down' : 'up';
    if (problem && !wasDown)
      this.log.warn({ reason: 'degraded' }, `${name} keeps failing, and is asked last: ${problem}`);
    if (wasDown && !problem) {
      record.slowAnswers = 0;
      this.log.info({ reason: 'recovered' }, `${name} is in order again`);
    }
  }

  #recordOf({ name }: Route): Health {
    let record = this.#records.get(name);
    if (!record) {
      record = {
        state: 'up',
        isProbing: false,
        neededAt: 0,
        triedAt: 0,
        slowAnswers: 0,
        slowAt: 0,
        host: undefined,
      };
      this.#records.set(name, record);
    }
    return record;
  }
}
