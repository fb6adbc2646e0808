import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Admin } from '../admin/admin.js';
import type { NodeView } from '../admin/node-view.js';
import { Monitor } from '../cluster/monitor/monitor.js';
import type { NodeState, StateFeed } from '../cluster/node-state.js';
import type { Config, ListenAddress } from '../config/config.js';
import type { LoadedConfig } from '../config/load.js';
import type { Log } from '../observe/log.js';
import { messageOf } from '../util/errors.js';
import { boundAddress, listenOnAll, removeStaleSockets } from './listen.js';
import type { Update } from './messages.js';

/** Whatever serves the requests: worker processes, or this process itself. */
export interface Servers {
  readonly listening: number;
  start(): Promise<readonly ListenAddress[]>;
  update(update: Update): void;
  /** Has each report to the supervisor's `admin` now. */
  collect(): Promise<void>;
  stop(graceMs: number): Promise<void>;
}

/** These are bound or loaded once. */
const NEED_A_RESTART = {
  listen: 'edge.listen',
  adminListen: 'edge.admin_listen',
  workers: 'edge.workers',
  sendfile: 'edge.sendfile',
} as const;

/** The node as a whole: its configuration, its monitor and its admin server, and the life of its servers. */
export class Supervisor implements StateFeed, NodeView {
  configIsOk = true;
  started: Promise<unknown> = Promise.resolve();
  admin: Admin | undefined;
  adminAddresses: readonly ListenAddress[] = [];

  readonly #servers: Servers;
  #monitor: Monitor;
  #adminListeners: Server[] = [];
  #reloading = Promise.resolve();

  constructor(
    public config: Config,
    readonly log: Log,
    createServers: (supervisor: Supervisor) => Servers,
  ) {
    this.#monitor = new Monitor(config, log);
    this.#servers = createServers(this);
  }

  get current(): NodeState {
    return this.#monitor.current;
  }

  get workers(): number {
    return this.#servers.listening;
  }

  refresh(): Promise<void> {
    return this.#monitor.refresh();
  }

  collect(): Promise<void> {
    return this.#servers.collect();
  }

  /** Resolves when requests are being served. If it rejects, nothing is left running. */
  async start(): Promise<readonly ListenAddress[]> {
    try {
      await removeStaleSockets([...this.config.listen, ...this.config.adminListen]);
      await this.#adopt(this.#monitor);
      if (this.config.adminListen.length > 0) await this.#startAdmin();
      const starting = this.#servers.start();
      this.started = starting.catch(() => {});
      return await starting;
    } catch (error) {
      await this.#stopNow(0);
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
    this.#servers.update({ type: 'reopen' });
  }

  /** Fails readiness, waits for load balancers to notice, then lets downloads finish for at most `graceMs`. */
  async stop(graceMs = this.config.shutdown.timeoutMs): Promise<void> {
    await this.#reloading;
    this.#monitor.announceStop();
    if (graceMs > 0) await sleep(this.config.shutdown.delayMs);
    await this.#stopNow(graceMs);
  }

  async #stopNow(graceMs: number): Promise<void> {
    await this.#servers.stop(graceMs);
    this.#monitor.close();
    for (const listener of this.#adminListeners) listener.close().closeAllConnections();
  }

  async #apply({ config: wanted, warnings }: LoadedConfig): Promise<void> {
    const { listen, adminListen, workers, sendfile } = this.config;
    const config = { ...wanted, listen, adminListen, workers, sendfile };
    // The trackers' last answer carries over, so that no lagging file is refused meanwhile.
    await this.#adopt(new Monitor(config, this.log, this.current));
    this.config = config;
    this.log.reopen(config.log);
    this.#servers.update({ type: 'configure', config, state: this.current });

    for (const warning of warnings) this.log.warn(warning);
    for (const [field, key] of Object.entries(NEED_A_RESTART) as [keyof Config, string][]) {
      if (!isDeepStrictEqual(wanted[field], config[field]))
        this.log.warn(`${key} has changed, which takes a restart`);
    }
  }

  async #adopt(monitor: Monitor): Promise<void> {
    await monitor.start();
    if (monitor !== this.#monitor) this.#monitor.close();
    this.#monitor = monitor;
    monitor.onChange = (state) => this.#servers.update({ type: 'state', state });
  }

  async #startAdmin(): Promise<void> {
    const { Admin } = await import('../admin/admin.js');
    const admin = (this.admin = new Admin(this, this.log));
    this.#adminListeners = await listenOnAll(this.config.adminListen, () => admin.createServer());
    this.adminAddresses = this.#adminListeners.map(boundAddress);
    for (const listener of this.#adminListeners)
      listener.on('error', (error) => this.log.error(`admin server: ${error.message}`));
  }
}
