import { setMaxListeners } from 'node:events';
import type { Config, Group } from '../../config/config.js';
import type { Timeouts } from '../../fastdfs/client/connection.js';
import { StorageClient } from '../../fastdfs/client/storage.js';
import { TrackerClient } from '../../fastdfs/client/tracker.js';
import type { Endpoint } from '../../fastdfs/endpoint.js';
import { SILENT, type Logger } from '../../observe/log.js';
import { messageOf } from '../../util/errors.js';
import { formatHostPort } from '../../util/host.js';
import { atMost, repeat } from '../../util/time.js';
import { standingProblem } from '../check-alive.js';
import { Members } from '../members.js';
import type { Check, Health, NodeState, StateFeed } from '../node-state.js';
import { storeProbeFor } from './store-probe.js';
import { createGroupKeeper, interfaceAddresses, readView, resolveNames } from './survey.js';

const SURVEY_EVERY_MS = 5000;
const SURVEY_RETRY_MS = 1000;
/** Visitors can prompt a survey, by naming an unknown source. */
const EARLY_SURVEY_EVERY_MS = 2000;
const PROBE_STORES_EVERY_MS = 1000;
const PING_EVERY_MS = 2000;
/** These questions are small, and the site's own timeouts, meant for transfers, would hide an outage for minutes. */
const LONGEST_TIMEOUT_MS = 3000;
/** After this long, requests stop waiting for the trackers' first answer. */
const STARTING_MS = 3000;
const FIRST_PROBE_MS = 500;

export function probeTimeouts({ cluster }: Config): Timeouts {
  return {
    connectTimeoutMs: Math.min(cluster.connectTimeoutMs, LONGEST_TIMEOUT_MS),
    networkTimeoutMs: Math.min(cluster.networkTimeoutMs, LONGEST_TIMEOUT_MS),
  };
}

/** Watches the trackers, the daemons and the store paths. One runs per node, however many workers it has. */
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
  readonly #daemons: StorageClient;
  readonly #stop = new AbortController();
  /** The last problem logged for each subject, so that only changes are. */
  readonly #reported = new Map<string, string | undefined>();
  readonly #keepVanishedGroups = createGroupKeeper();
  #surveying: Promise<boolean> | undefined;
  #started: Promise<unknown> | undefined;
  #lastEarlySurveyAt = -Infinity;

  constructor(
    private readonly config: Config,
    private readonly log: Logger,
    /** What an earlier monitor knew, before a reload. */
    previous?: NodeState,
  ) {
    const timeouts = probeTimeouts(config);
    if (previous) this.current = { ...this.current, resolved: previous.resolved };
    if (previous?.view && config.cluster.trackers.length > 0) {
      this.current = { ...previous, view: this.#keepVanishedGroups(previous.view), starting: false };
    }
    this.#trackers = new TrackerClient(config.cluster.trackers, timeouts);
    this.#daemons = new StorageClient(timeouts);
    setMaxListeners(0, this.#stop.signal);
  }

  /** One round of every check, for commands. */
  static async lookOnce(config: Config): Promise<NodeState> {
    const monitor = new Monitor(config, SILENT);
    await monitor.#survey();
    await Promise.all([monitor.#storeProber()(), monitor.#pingDaemons(), monitor.#pingTrackers()]);
    monitor.close();
    return { ...monitor.current, starting: false };
  }

  /** Resolves once the store paths have been looked at. It does not wait for a tracker. */
  async start(): Promise<void> {
    const { signal } = this.#stop;
    this.#started = atMost(STARTING_MS, this.#survey()).then(() => this.#update({ starting: false }));
    void this.#started.then(() => {
      void repeat(async () => ((await this.#survey()) ? SURVEY_EVERY_MS : SURVEY_RETRY_MS), signal);
      void repeat(() => this.#pingDaemons().then(() => PING_EVERY_MS), signal);
      void repeat(() => this.#pingTrackers().then(() => PING_EVERY_MS), signal);
    });

    const probeStores = this.#storeProber();
    await atMost(FIRST_PROBE_MS, probeStores());
    void repeat(() => probeStores().then(() => PROBE_STORES_EVERY_MS), signal);
  }

  async refresh(): Promise<void> {
    if (this.current.starting) {
      await this.#started;
    } else if (performance.now() - this.#lastEarlySurveyAt >= EARLY_SURVEY_EVERY_MS) {
      this.#lastEarlySurveyAt = performance.now();
      await this.#survey();
    } else if (this.current.health.trackers.some(({ problem }) => !problem)) {
      await this.#surveying;
    }
  }

  announceStop(): void {
    this.#update({ stopping: true });
  }

  close(): void {
    this.#stop.abort();
    this.#trackers.close();
    this.#daemons.close();
  }

  /** Resolves with whether the trackers answered. */
  #survey(): Promise<boolean> {
    return (this.#surveying ??= this.#readCluster().finally(() => (this.#surveying = undefined)));
  }

  async #readCluster(): Promise<boolean> {
    const { trackers, peers, storageIds, addressMap } = this.config.cluster;
    let failure: string | undefined;
    if (trackers.length > 0) {
      await readView(this.#trackers).then(
        (view) => this.#update({ view: this.#keepVanishedGroups(view) }),
        (error: unknown) => (failure = messageOf(error)),
      );
      this.#report('the list of members', failure && `cannot be refreshed: ${failure}`);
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
      SURVEY_RETRY_MS,
      resolving.then((resolved) => this.#update({ resolved, interfaces: interfaceAddresses() })),
    );

    const members = new Members(this.config, this.current);
    for (const { name } of this.config.groups) {
      const problem = standingProblem(members, name);
      this.#report(`this node's place in ${name}`, problem && `is in doubt: ${problem}`);
    }
    return failure === undefined;
  }

  #storeProber(): () => Promise<void> {
    const stores = this.config.groups.flatMap(({ name, storePaths }) =>
      storePaths.map((target, index) => ({
        place: { group: name, index, target },
        probe: storeProbeFor(target),
      })),
    );
    return async () => {
      const checks = await Promise.all(
        stores.map(async ({ place, probe }) => ({ ...place, ...(await probe()) })),
      );
      for (const { target, problem } of checks)
        this.#report(`store path ${target}`, problem && `cannot be read: ${problem}`, 'error');
      this.#updateHealth({ stores: checks });
    };
  }

  async #pingDaemons(): Promise<void> {
    if (this.config.checkAlive.daemonHost === 'none') return;
    const members = new Members(this.config, this.current);
    const ping = async (group: Group): Promise<Health['daemons'][number]> => {
      const daemon = this.#daemonOf(group, members);
      return {
        group: group.name,
        ...(await this.#check(`the storage daemon of ${group.name}`, daemon, this.#daemons)),
      };
    };
    this.#updateHealth({ daemons: await Promise.all(this.config.groups.map(ping)) });
  }

  /** A daemon may be bound to the address that the trackers know it by, and to no other. */
  #daemonOf(group: Group, members: Members): Endpoint {
    const self = members.self(group.name);
    const listening = this.config.listen.flatMap((address) => ('host' in address && address.host) || []);
    const guesses = [
      ...(self?.daemon.hosts ?? []),
      ...listening.filter((host) => host !== '::' && host !== '0.0.0.0'),
      '127.0.0.1',
    ];
    const { daemonHost } = this.config.checkAlive;
    return {
      hosts: daemonHost ? [daemonHost] : [...new Set(guesses)],
      port: self?.daemon.port ?? group.storagePort,
    };
  }

  async #pingTrackers(): Promise<void> {
    const ping = (tracker: Endpoint): Promise<Check> =>
      this.#check(`tracker ${nameOf(tracker)}`, tracker, this.#trackers);
    this.#updateHealth({ trackers: await Promise.all(this.config.cluster.trackers.map(ping)) });
  }

  async #check(subject: string, server: Endpoint, client: TrackerClient | StorageClient): Promise<Check> {
    const problem = await client.ping(server).then(() => undefined, messageOf);
    this.#report(subject, problem && `is down: ${problem}`);
    return { target: nameOf(server), problem };
  }

  #report(subject: string, problem: string | undefined, level: 'warn' | 'error' = 'warn'): void {
    if (this.#stop.signal.aborted || problem === this.#reported.get(subject)) return;
    this.#reported.set(subject, problem);
    if (problem) this.log[level]({ reason: 'degraded' }, `${subject} ${problem}`);
    else this.log.info({ reason: 'recovered' }, `${subject} is in order again`);
  }

  #updateHealth(change: Partial<Health>): void {
    this.#update({ health: { ...this.current.health, ...change } });
  }

  #update(change: Partial<NodeState>): void {
    if (this.#stop.signal.aborted) return;
    this.current = { ...this.current, ...change };
    this.onChange?.(this.current);
  }
}

function nameOf({ hosts, port }: Endpoint): string {
  return formatHostPort(hosts[0]!, port);
}
