import type { Server } from 'node:net';
import type { StateFeed } from '../cluster/node-state.js';
import type { Config, ListenAddress } from '../config/config.js';
import type { Pages } from '../edge/edge.js';
import { Recorder } from '../edge/recorder.js';
import { HttpServer } from '../http/transport/http-server.js';
import { fastestOpener, type SocketOpener } from '../http/transport/socket-access.js';
import { loadKernel } from '../native/kernel.js';
import type { Logger } from '../observe/log.js';
import type { Report } from '../observe/report.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { messageOf } from '../util/errors.js';
import { buildCore, type Core, type Surroundings } from './core.js';
import { boundAddress, listenOnAll } from './listen.js';

/** Joins the core to the transports and the listeners, in this process. */
export class Serving {
  addresses: readonly ListenAddress[] = [];
  readonly #http: HttpServer;
  #listeners: Server[] = [];
  #reloaded = Promise.resolve();

  static async start(
    config: Config,
    feed: StateFeed,
    log: Logger,
    pages: Pages = new Map(),
  ): Promise<Serving> {
    const [open, { kernel }] = await Promise.all([fastestOpener(), loadKernel(config.sendfile)]);
    const addresses = (): readonly ListenAddress[] => serving.addresses;
    const around = { feed, addresses, pages, kernel, recorder: new Recorder(log), log };
    const serving: Serving = new Serving(config, await buildCore(config, around), around, open);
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
    private core: Core,
    private readonly around: Surroundings,
    open: SocketOpener,
  ) {
    around.recorder.configure(config);
    this.#http = new HttpServer({ ...config, handler: core.handler }, open, around.kernel);
  }

  /** The next request on each connection gets the new settings. Those under way finish with the old. */
  reconfigure(config: Config): Promise<void> {
    return (this.#reloaded = this.#reloaded
      .then(() => this.#replaceCore(config))
      .catch((error) => this.around.log.error(`this worker keeps its old settings: ${messageOf(error)}`)));
  }

  reopenLogs(): void {
    this.around.recorder.configure(this.config);
  }

  report(): Report {
    return { counts: this.around.recorder.tally.take(), ...this.core.report() };
  }

  /** Stops accepting, and lets replies under way finish for at most `graceMs`. */
  async close(graceMs: number): Promise<void> {
    for (const listener of this.#listeners) listener.close();
    await this.#http.drain(graceMs);
    await this.#reloaded;
    await this.core.close();
    await this.around.recorder.close();
  }

  async #replaceCore(config: Config): Promise<void> {
    const [old, core] = [this.core, await buildCore(config, this.around)];
    [this.config, this.core] = [config, core];
    this.around.recorder.configure(config);
    this.#http.configure({ ...config, handler: core.handler });
    old.retire().catch((error) => this.around.log.error(`after a reload: ${messageOf(error)}`));
  }

  async #listen(): Promise<void> {
    this.#listeners = await listenOnAll(this.config.listen, () => this.#http.createListener());
    this.addresses = this.#listeners.map(boundAddress);
    const log = new ThrottledLog(this.around.log);
    for (const listener of this.#listeners) {
      listener.on('error', (error) =>
        log.write('error', 'accept', `cannot accept a connection: ${error.message}`),
      );
    }
  }
}
