import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Admin } from '../admin/admin.js';
import type { NodeView } from '../admin/node-view.js';
import { Monitor } from '../cluster/monitor/monitor.js';
import type { NodeState, StateFeed } from '../cluster/node-state.js';
import type { Config } from '../config/config.js';
import type { LoadedConfig } from '../config/load.js';
import { validityProblem } from '../config/tls.js';
import type { Log } from '../observe/log.js';
import { messageOf } from '../util/errors.js';
import { listenError, Listeners, urlOf, type HeldListener, type Role } from './listeners.js';
import type { Update } from './messages.js';

/** What serves the requests: worker processes or, for the library and the demo, this process itself. */
export interface WorkerPool {
  readonly listening: number;
  /** Resolves when they accept from the supervisor's public listeners. */
  start(): Promise<void>;
  update(update: Update): void;
  /** Has each worker report its counts to the supervisor's `admin` now. */
  collect(): Promise<void>;
  /**
   * Stops the workers. It releases this process's listeners before it returns its promise.
   * Another call may shorten the wait.
   */
  stop(graceMs: number): Promise<void>;
}

/** The settings that a reload cannot change, since they are bound or loaded once. */
const NEED_A_RESTART = {
  listen: 'edge.tls.listen or edge.listen',
  adminListen: 'edge.admin_listen',
  workers: 'edge.workers',
  sendfile: 'edge.sendfile',
  pidFile: 'edge.pid_file',
} as const;

/** The node as a whole: its configuration, its monitor and its admin server, and the life of its servers. */
export class Supervisor implements StateFeed, NodeView {
  configIsOk = true;
  started: Promise<unknown> = Promise.resolve();
  admin: Admin | undefined;
  readonly listeners = new Listeners();

  readonly #pool: WorkerPool;
  #monitor: Monitor;
  readonly #adminServers: Server[] = [];
  /** The configuration as it was loaded at the start. */
  readonly #initial: Config;
  #isRetiring = false;
  #reloading = Promise.resolve();

  constructor(
    public config: Config,
    readonly log: Log,
    createPool: (supervisor: Supervisor) => WorkerPool,
    /** From systemd, or from the primary that this one replaces. */
    private readonly inherited: readonly HeldListener[] = [],
  ) {
    this.#initial = config;
    this.#monitor = new Monitor(config, log);
    this.#pool = createPool(this);
  }

  get current(): NodeState {
    return this.#monitor.current;
  }

  get workers(): number {
    return this.#pool.listening;
  }

  refresh(): Promise<void> {
    return this.#monitor.refresh();
  }

  collect(): Promise<void> {
    return this.#pool.collect();
  }

  urls(role: Role): string[] {
    return this.listeners.of(role).map(({ address }) => urlOf(address));
  }

  /** Resolves when requests are being served and `onServing` has run. If it rejects, nothing is left running. */
  async start(onServing?: () => void): Promise<void> {
    try {
      await this.listeners.open(this.config, this.inherited);
      this.#useActivatedAddresses();
      await this.#adopt(new Monitor(this.config, this.log));
      if (this.config.adminListen.length > 0)
        this.admin = new (await import('../admin/admin.js')).Admin(this, this.log);
      // On an inherited port, probes are answered only once workers serve.
      // Until then the old primary answers, or they wait.
      if (this.inherited.length === 0) await this.#serveAdmin();
      const starting = this.#pool.start();
      this.started = starting.catch(() => {});
      await starting;
      if (this.inherited.length > 0) await this.#serveAdmin();
      onServing?.();
      this.listeners.takeOver();
    } catch (error) {
      await this.#stopNow(this.config.shutdown.timeoutMs);
      throw error;
    }
  }

  /** Applies what `load` gives. If that throws, the configuration in force stays. */
  reload(load: () => LoadedConfig): Promise<void> {
    return (this.#reloading = this.#reloading.then(async () => {
      if (this.current.stopping) return;
      try {
        await this.#apply(load());
        this.configIsOk = true;
        this.log.info('the configuration is reloaded');
      } catch (error) {
        this.configIsOk = false;
        this.log.error(`the reload is refused, and the old settings stay. ${messageOf(error)}`);
      }
    }));
  }

  reopenLogs(): void {
    this.log.reopen(this.config.log);
    this.#pool.update({ type: 'reopen' });
  }

  /** Fails readiness, waits for load balancers to notice, then lets downloads finish for at most `graceMs`. */
  async stop(graceMs = this.config.shutdown.timeoutMs): Promise<void> {
    await this.#reloading;
    if (!this.#isRetiring) {
      this.#monitor.announceStop();
      if (graceMs > 0) await sleep(this.config.shutdown.delayMs);
    }
    await this.#stopNow(graceMs);
  }

  /** Another primary serves the same listeners, so the node stays ready, and what is under way may take its time. */
  async retire(): Promise<void> {
    this.#isRetiring = true;
    this.listeners.handOver();
    for (const server of this.#adminServers) server.close();
    await this.#reloading;
    await this.#stopNow(this.config.shutdown.drainMs);
  }

  async #stopNow(graceMs: number): Promise<void> {
    const stopping = this.#pool.stop(graceMs);
    this.listeners.close('public');
    await stopping;
    this.#monitor.close();
    for (const server of this.#adminServers) server.close().closeAllConnections();
    this.listeners.close('admin');
  }

  /** Where systemd has bound the sockets, their addresses are the ones that count. */
  #useActivatedAddresses(): void {
    const addressesOf = (role: Role): Config['listen'] =>
      this.listeners.held.flatMap((held) =>
        held.role === role ? [held.configured ?? held.listener.address] : [],
      );
    this.config = { ...this.config, listen: addressesOf('public'), adminListen: addressesOf('admin') };
  }

  async #apply({ config: wanted, warnings }: LoadedConfig): Promise<void> {
    const { listen, adminListen, workers, sendfile, pidFile } = this.config;
    // The listeners stay as they are, so they need a certificate even if the settings no longer have one.
    const tls = wanted.tls ?? this.config.tls;
    const problem =
      tls && this.config.tls && !validityProblem(this.config.tls.cert) && validityProblem(tls.cert);
    if (problem) throw new Error(`The new edge.tls.certificate ${problem}, and the old one is still valid`);
    const config = { ...wanted, tls, listen, adminListen, workers, sendfile, pidFile };
    // The trackers' last answer carries over, so that no lagging file is refused meanwhile.
    await this.#adopt(new Monitor(config, this.log, this.current));
    this.config = config;
    this.log.reopen(config.log);
    this.#pool.update({ type: 'configure', config, state: this.current });

    for (const warning of warnings) this.log.warn(warning);
    for (const [field, key] of Object.entries(NEED_A_RESTART) as [keyof Config, string][]) {
      if (!isDeepStrictEqual(wanted[field], this.#initial[field]))
        this.log.warn(`${key} has changed, which takes a restart, or an upgrade by SIGUSR2`);
    }
  }

  async #adopt(monitor: Monitor): Promise<void> {
    await monitor.start();
    this.#monitor.close();
    this.#monitor = monitor;
    monitor.onChange = (state) => this.#pool.update({ type: 'state', state });
  }

  async #serveAdmin(): Promise<void> {
    for (const listener of this.listeners.of('admin')) {
      const server = this.admin!.createServer();
      await listener
        .attach(server)
        .catch((error: unknown) => Promise.reject(listenError(listener.address, error)));
      this.#adminServers.push(
        server.on('error', (error) => this.log.error(`admin server: ${error.message}`)),
      );
    }
  }
}
