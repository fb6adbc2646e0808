import { setMaxListeners } from 'node:events';
import type { Config } from '../../config/config.js';
import { TrackerClient } from '../../fastdfs/client/tracker.js';
import { SILENT, type Logger } from '../../observe/log.js';
import { messageOf } from '../../util/errors.js';
import { atMost, repeat } from '../../util/time.js';
import { membershipProblem } from '../check-alive.js';
import { Members } from '../members.js';
import type { Health, NodeState, StateFeed } from '../node-state.js';
import { HealthChecks, probeTimeouts } from './health-checks.js';
import { ProblemLog } from './problem-log.js';
import { createGroupKeeper, interfaceAddresses, readView, resolveNames } from './discovery.js';

const DISCOVERY_EVERY_MS = 5000;
const DISCOVERY_RETRY_MS = 1000;
/** A visitor can trigger discovery by naming an unknown source, so that is rate-limited. */
const EARLY_DISCOVERY_EVERY_MS = 2000;
const PROBE_STORES_EVERY_MS = 1000;
const PING_EVERY_MS = 2000;
/** After this long, requests stop waiting for the trackers' first answer. */
const STARTING_MS = 3000;
const FIRST_PROBE_MS = 500;

/**
 * Keeps `NodeState` up to date, by repeating discovery and each health check.
 * A node has one, however many workers it has.
 */
export class Monitor implements StateFeed {
  current: NodeState = {
    starting: true,
    stopping: false,
    resolved: new Map(),
    interfaces: interfaceAddresses(),
    health: { stores: [], daemons: [], trackers: [] },
  };
  onChange: ((state: NodeState) => void) | undefined;

  readonly #trackers: TrackerClient;
  readonly #checks: HealthChecks;
  readonly #problems: ProblemLog;
  readonly #stop = new AbortController();
  readonly #keepVanishedGroups = createGroupKeeper();
  #discovering: Promise<boolean> | undefined;
  #started: Promise<unknown> | undefined;
  #lastEarlyDiscoveryAt = -Infinity;

  constructor(
    private readonly config: Config,
    log: Logger,
    /** What an earlier monitor knew, before a reload. */
    previous?: NodeState,
  ) {
    if (previous) this.current = { ...this.current, resolved: previous.resolved };
    if (previous?.view && config.cluster.trackers.length > 0) {
      this.current = { ...previous, view: this.#keepVanishedGroups(previous.view), starting: false };
    }
    this.#trackers = new TrackerClient(config.cluster.trackers, probeTimeouts(config));
    this.#problems = new ProblemLog(log, this.#stop.signal);
    this.#checks = new HealthChecks(config, this.#trackers, this.#problems);
    setMaxListeners(0, this.#stop.signal);
  }

  /** Runs discovery and every check once, for commands that do not serve. */
  static async checkOnce(config: Config): Promise<NodeState> {
    const monitor = new Monitor(config, SILENT);
    await monitor.#discover();
    await Promise.all([monitor.#check('stores'), monitor.#check('daemons'), monitor.#check('trackers')]);
    monitor.close();
    return { ...monitor.current, starting: false };
  }

  /** Resolves once the store paths have been looked at. It does not wait for a tracker. */
  async start(): Promise<void> {
    const { signal } = this.#stop;
    this.#started = atMost(STARTING_MS, this.#discover()).then(() => this.#update({ starting: false }));
    void this.#started.then(() => {
      void repeat(async () => ((await this.#discover()) ? DISCOVERY_EVERY_MS : DISCOVERY_RETRY_MS), signal);
      void repeat(() => this.#check('daemons').then(() => PING_EVERY_MS), signal);
      void repeat(() => this.#check('trackers').then(() => PING_EVERY_MS), signal);
    });

    await atMost(FIRST_PROBE_MS, this.#check('stores'));
    void repeat(() => this.#check('stores').then(() => PROBE_STORES_EVERY_MS), signal);
  }

  async refresh(): Promise<void> {
    if (this.current.starting) {
      await this.#started;
    } else if (performance.now() - this.#lastEarlyDiscoveryAt >= EARLY_DISCOVERY_EVERY_MS) {
      this.#lastEarlyDiscoveryAt = performance.now();
      await this.#discover();
    } else if (this.current.health.trackers.some(({ problem }) => !problem)) {
      await this.#discovering;
    }
  }

  announceStop(): void {
    this.#update({ stopping: true });
  }

  close(): void {
    this.#stop.abort();
    this.#trackers.close();
    this.#checks.close();
  }

  /** Resolves with whether the trackers answered. */
  #discover(): Promise<boolean> {
    return (this.#discovering ??= this.#readCluster().finally(() => (this.#discovering = undefined)));
  }

  async #readCluster(): Promise<boolean> {
    const { trackers, peers, storageIds, addressMap } = this.config.cluster;
    let failure: string | undefined;
    if (trackers.length > 0) {
      await readView(this.#trackers).then(
        (view) => this.#update({ view: this.#keepVanishedGroups(view) }),
        (error: unknown) => (failure = messageOf(error)),
      );
      this.#problems.report('the list of members', failure && `cannot be refreshed: ${failure}`);
    }

    const hosts = [
      ...[...peers, ...addressMap.values(), ...this.config.listen].flatMap(
        (address) => ('host' in address && address.host) || [],
      ),
      ...[...storageIds, ...(this.current.view?.storageIds ?? [])].flatMap((line) => line.hosts),
    ];
    // Slow DNS must not hold up the next question to the trackers.
    const resolving = resolveNames(hosts, this.current.resolved);
    await atMost(
      DISCOVERY_RETRY_MS,
      resolving.then((resolved) => this.#update({ resolved, interfaces: interfaceAddresses() })),
    );

    const members = new Members(this.config, this.current);
    for (const { name } of this.config.groups) {
      const problem = membershipProblem(members, name);
      this.#problems.report(`this node's place in ${name}`, problem && `is in doubt: ${problem}`);
    }
    return failure === undefined;
  }

  async #check(what: keyof Health): Promise<void> {
    const checks = await this.#checks[what](new Members(this.config, this.current));
    this.#update({ health: { ...this.current.health, [what]: checks } });
  }

  #update(change: Partial<NodeState>): void {
    if (this.#stop.signal.aborted) return;
    this.current = { ...this.current, ...change };
    this.onChange?.(this.current);
  }
}
