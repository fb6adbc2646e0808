import type { Config, Group } from '../../config/config.js';
import type { Timeouts } from '../../fastdfs/client/connection.js';
import { StorageClient } from '../../fastdfs/client/storage.js';
import type { TrackerClient } from '../../fastdfs/client/tracker.js';
import { firstAddressOf, type Endpoint } from '../../fastdfs/endpoint.js';
import { messageOf } from '../../util/errors.js';
import type { Members } from '../members.js';
import type { Check, Health } from '../node-state.js';
import type { ProblemLog } from './problem-log.js';
import { probeStore } from './store-probe.js';

/** Health checks use short timeouts. The site's own are meant for transfers, and would hide an outage for minutes. */
const LONGEST_TIMEOUT_MS = 3000;

export function probeTimeouts({ cluster }: Config): Timeouts {
  return {
    connectTimeoutMs: Math.min(cluster.connectTimeoutMs, LONGEST_TIMEOUT_MS),
    networkTimeoutMs: Math.min(cluster.networkTimeoutMs, LONGEST_TIMEOUT_MS),
  };
}

/** Checks what this node depends on: its store paths, its daemons and the trackers. No check rejects. */
export class HealthChecks {
  readonly #daemons: StorageClient;

  constructor(
    private readonly config: Config,
    private readonly trackerClient: TrackerClient,
    private readonly problems: ProblemLog,
  ) {
    this.#daemons = new StorageClient(probeTimeouts(config));
  }

  stores(): Promise<Health['stores']> {
    const check = async (group: string, target: string, index: number): Promise<Health['stores'][number]> => {
      const status = await probeStore(target);
      this.problems.report(
        `store path ${target}`,
        status.problem && `cannot be read: ${status.problem}`,
        'error',
      );
      return { group, index, target, ...status };
    };
    return Promise.all(
      this.config.groups.flatMap(({ name, storePaths }) =>
        storePaths.map((path, index) => check(name, path, index)),
      ),
    );
  }

  daemons(members: Members): Promise<Health['daemons']> {
    const groups = this.config.checkAlive.daemonHost === 'none' ? [] : this.config.groups;
    return Promise.all(
      groups.map(async (group) => ({
        group: group.name,
        ...(await this.#ping(
          `the storage daemon of ${group.name}`,
          this.#daemonOf(group, members),
          this.#daemons,
        )),
      })),
    );
  }

  trackers(): Promise<Health['trackers']> {
    return Promise.all(
      this.config.cluster.trackers.map((tracker) =>
        this.#ping(`tracker ${firstAddressOf(tracker)}`, tracker, this.trackerClient),
      ),
    );
  }

  close(): void {
    this.#daemons.close();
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

  async #ping(subject: string, server: Endpoint, client: TrackerClient | StorageClient): Promise<Check> {
    const problem = await client.ping(server).then(() => undefined, messageOf);
    this.problems.report(subject, problem && `is down: ${problem}`);
    return { target: firstAddressOf(server), problem };
  }
}
