import type { Server } from 'node:net';
import { Cluster } from '../cluster/cluster.js';
import type { StateFeed } from '../cluster/node-state.js';
import type { Config, ListenAddress } from '../config/config.js';
import { Edge, type Pages } from '../edge/edge.js';
import { Recorder } from '../edge/recorder.js';
import { HttpServer } from '../http/transport/http-server.js';
import { fastestOpener, type SocketOpener } from '../http/transport/socket-access.js';
import { loadKernel, type Kernel } from '../native/kernel.js';
import type { Logger } from '../observe/log.js';
import type { Report } from '../observe/report.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { Store } from '../store/store.js';
import { boundAddress, listenOnAll } from './listen.js';

/** The parts that a reload replaces. */
interface Core {
  readonly store: Store;
  readonly cluster: Cluster;
  readonly edge: Edge;
}

/** Joins the core to the transports and the listeners, in this process. */
export class Serving {
  addresses: readonly ListenAddress[] = [];
  readonly #recorder: Recorder;
  readonly #http: HttpServer;
  #core: Core;
  #listeners: Server[] = [];

  static async start(
    config: Config,
    feed: StateFeed,
    log: Logger,
    pages: Pages = new Map(),
  ): Promise<Serving> {
    const [open, { kernel }] = await Promise.all([fastestOpener(), loadKernel(config.sendfile)]);
    const serving = new Serving(config, feed, log, pages, open, kernel);
    try {
      await serving.#listen();
      return serving;
    } catch (error) {
      await serving.close(0);
      throw error;
    }
  }

  private constructor(
    private config: Config,
    private readonly feed: StateFeed,
    private readonly log: Logger,
    private readonly pages: Pages,
    open: SocketOpener,
    private readonly kernel: Kernel | undefined,
  ) {
    this.#recorder = new Recorder(log);
    this.#core = this.#buildCore();
    this.#http = new HttpServer({ ...config, handler: this.#core.edge }, open, kernel);
  }

  /** The next request on each connection gets the new settings. Those under way finish with the old. */
  reconfigure(config: Config): void {
    this.config = config;
    // The old cluster's connections are left to finish, and then to idle out.
    this.#core.store.close();
    this.#core = this.#buildCore();
    this.#http.configure({ ...config, handler: this.#core.edge });
  }

  reopenLogs(): void {
    this.#recorder.configure(this.config);
  }

  report(): Report {
    const { store, cluster } = this.#core;
    return {
      counts: this.#recorder.tally.take(),
      cache: store.cacheUse,
      failingRoutes: cluster.failingRoutes,
    };
  }

  /** Stops accepting, and lets replies under way finish for at most `graceMs`. */
  async close(graceMs: number): Promise<void> {
    for (const listener of this.#listeners) listener.close();
    await this.#http.drain(graceMs);
    this.#core.store.close();
    this.#core.cluster.close();
    await this.#recorder.close();
  }

  #buildCore(): Core {
    const { config, log } = this;
    const { tally } = this.#recorder;
    this.#recorder.configure(config);
    const store = new Store(config, this.kernel, tally);
    const cluster = new Cluster(config, this.feed, () => this.addresses, tally, log);
    return { store, cluster, edge: new Edge(config, store, cluster, this.#recorder, this.pages) };
  }

  async #listen(): Promise<void> {
    this.#listeners = await listenOnAll(this.config.listen, () => this.#http.createListener());
    this.addresses = this.#listeners.map(boundAddress);
    const log = new ThrottledLog(this.log);
    for (const listener of this.#listeners) {
      listener.on('error', (error) =>
        log.write('error', 'accept', `cannot accept a connection: ${error.message}`),
      );
    }
  }
}
