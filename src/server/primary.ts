import type { Config } from '../config/config.js';
import type { LoadedConfig } from '../config/load.js';
import type { Log } from '../observe/log.js';
import { messageOf } from '../util/errors.js';
import type { HeldListener } from './listeners.js';
import { isUnderSystemd, notifySystemd, removePidFile, writePidFile } from './main-pid.js';
import { Supervisor } from './supervisor.js';
import { signalIfRunning, startSuccessor } from './upgrade.js';
import { Workers } from './workers.js';

/** The life of the primary process. It starts the node, and ends by stopping it or by handing it to a successor. */
export class Primary {
  readonly supervisor: Supervisor;
  /** Resolves when a successor is in charge and the last request of our own workers has ended. */
  readonly retired: Promise<void>;

  readonly #stopping = new AbortController();
  #state: 'starting' | 'in charge' | 'upgrading' | 'retiring' = 'starting';
  #started: Promise<unknown> = Promise.resolve();
  #upgraded = Promise.resolve();
  #onRetired!: () => void;
  /**
   * Signals that arrived during an upgrade. The successor may already have read its configuration and opened its logs.
   */
  readonly #signalsToPassOn = new Set<NodeJS.Signals>();

  constructor(
    private readonly config: Config,
    private readonly log: Log,
    inherited: readonly HeldListener[],
  ) {
    this.supervisor = new Supervisor(config, log, (owner) => new Workers(owner), inherited);
    this.retired = new Promise((resolve) => (this.#onRetired = resolve));
  }

  /** If it rejects, nothing is left running. */
  start(): Promise<void> {
    const starting = this.supervisor.start(() => this.#writePidFile());
    this.#started = starting.then(
      () => (this.#state = 'in charge'),
      () => this.#stopping.abort(),
    );
    return starting;
  }

  async reload(load: () => LoadedConfig): Promise<void> {
    await this.#started;
    if (this.#stopping.signal.aborted) return;
    if (this.#state === 'retiring')
      return this.log.warn('SIGHUP is ignored, since another primary is in charge');
    if (this.#state === 'upgrading') this.#signalsToPassOn.add('SIGHUP');
    await this.supervisor.reload(load);
  }

  reopenLogs(): void {
    if (this.#state === 'upgrading') this.#signalsToPassOn.add('SIGUSR1');
    this.supervisor.reopenLogs();
  }

  async upgrade(): Promise<void> {
    await this.#started;
    if (this.#stopping.signal.aborted) return;
    const obstacle = this.#obstacleToUpgrade();
    if (obstacle) return this.log.error(`SIGUSR2 is ignored, since ${obstacle}`);
    this.#signalsToPassOn.clear();
    this.#state = 'upgrading';
    await (this.#upgraded = this.#handOver());
  }

  /** In a primary that is retiring, this shortens the wait for its last downloads. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#upgraded;
    await this.supervisor.stop();
    this.#removePidFile();
  }

  #obstacleToUpgrade(): string | undefined {
    if (this.#state !== 'in charge') return `this primary is ${this.#state}`;
    if (process.pid === 1) return 'the exit of process 1 would end the container';
    const isMainOfUnit = process.env.SYSTEMD_EXEC_PID === String(process.pid);
    return isMainOfUnit && !isUnderSystemd() && this.config.pidFile === undefined
      ? 'systemd would take the exit of this process for the end of the service; set NotifyAccess=all in the unit'
      : undefined;
  }

  async #handOver(): Promise<void> {
    const { log, supervisor } = this;
    log.info('upgrading: starting a new primary');
    let successor: number;
    try {
      successor = await startSuccessor(supervisor.listeners.held, this.#stopping.signal);
    } catch (error) {
      this.#state = 'in charge';
      if (this.#stopping.signal.aborted) return;
      log.error(`the upgrade failed, and this primary goes on: ${messageOf(error)}`);
      return this.#takeBackPidFile();
    }

    this.#state = 'retiring';
    process.title = 'fdfs-edge: primary (draining)';
    log.info(`process ${successor} is now the primary; this one finishes its requests and exits`);
    for (const signal of this.#signalsToPassOn) signalIfRunning(successor, signal);
    const draining = supervisor.retire();
    await notifySystemd(successor).catch((error: unknown) =>
      log.warn(`systemd was not told of the new primary: ${messageOf(error)}`),
    );
    void draining.then(() => {
      this.#removePidFile();
      this.#onRetired();
    });
  }

  /** The successor may have written the pid file before it failed. */
  #takeBackPidFile(): void {
    try {
      this.#writePidFile();
    } catch (error) {
      this.log.error(messageOf(error));
    }
  }

  #writePidFile(): void {
    if (this.config.pidFile !== undefined) writePidFile(this.config.pidFile);
  }

  #removePidFile(): void {
    if (this.config.pidFile !== undefined) removePidFile(this.config.pidFile);
  }
}
