import type { SecureContext } from 'node:tls';
import type { StateFeed } from '../cluster/node-state.js';
import { isTls, type Config } from '../config/config.js';
import type { Pages } from '../edge/edge.js';
import { Recorder } from '../edge/recorder.js';
import { HttpServer } from '../http/transport/http-server.js';
import { loadNative, type Native } from '../native/native.js';
import type { Listener } from '../net/listener.js';
import { NativeAcceptor } from '../net/native-acceptor.js';
import { NodeAcceptor } from '../net/node-acceptor.js';
import type { AcceptHandler, Acceptor, Socket } from '../net/socket.js';
import { createTlsContext, TlsSocket } from '../net/tls-socket.js';
import type { Logger } from '../observe/log.js';
import type { Report } from '../observe/report.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { Disks } from '../store/disk.js';
import { NODE_FILE_CALLS } from '../store/node-file-calls.js';
import { DescriptorWatch } from '../util/descriptors.js';
import { codeOf, messageOf } from '../util/errors.js';
import { buildCore, type Core, type CoreDependencies } from './core.js';
import { listenError } from './listeners.js';

/**
 * A connection idle for less than this may have a request on its way,
 * so it is closed only if descriptors are nearly gone.
 */
const LEAST_IDLE_MS = 750;

/** Joins the core to the transports and the listeners, in this process. */
export class Serving implements AcceptHandler {
  readonly #dependencies: CoreDependencies;
  readonly #throttled: ThrottledLog;
  readonly #descriptors = new DescriptorWatch((count, isUrgent) => this.#freeDescriptors(count, isUrgent));
  #core!: Core;
  #http!: HttpServer;
  #acceptor!: Acceptor;
  #tlsContext: SecureContext | undefined;
  readonly #tlsAcceptor = new NodeAcceptor(
    this,
    (tcp) => new TlsSocket(tcp, this.#tlsContext!, this.#onTlsFailure),
  );
  readonly #onTlsFailure = (reason: string, client: string | undefined): void =>
    this.#throttled.write('info', 'tls', `a TLS connection failed: ${reason}`, () => ({ client }));
  #reloaded = Promise.resolve();
  #closed: Promise<void> | undefined;

  /** It takes over this process's hold on `listeners`. */
  static async start(
    config: Config,
    feed: StateFeed,
    log: Logger,
    listeners: readonly Listener[],
    pages: Pages = new Map(),
  ): Promise<Serving> {
    const { native } = await loadNative(config.sendfile);
    const serving = new Serving(config, native, {
      feed,
      log,
      pages,
      addresses: listeners.map(({ address }) => address),
    });
    await serving.#listen(listeners, native);
    return serving;
  }

  private constructor(
    private config: Config,
    native: Native | undefined,
    given: Omit<CoreDependencies, 'disks' | 'recorder'>,
  ) {
    const log = (this.#throttled = new ThrottledLog(given.log));
    const disks = new Disks({ calls: native?.files ?? NODE_FILE_CALLS, log, descriptors: this.#descriptors });
    this.#dependencies = { ...given, disks, recorder: new Recorder(given.log) };
  }

  onSocket(socket: Socket, fd: number): void {
    this.#descriptors.opened(fd);
    this.#http.serve(socket);
  }

  onAcceptError(error: Error): void {
    this.#throttled.write('error', 'accept', `cannot accept a connection: ${error.message}`);
    if (codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE') this.#descriptors.ranOut();
  }

  answerAfter<T>(read: () => T): T {
    return this.#http.batcher.answerAfter(read);
  }

  /** The next request on each connection gets the new settings. Those under way finish with the old. */
  reconfigure(config: Config): Promise<void> {
    return (this.#reloaded = this.#reloaded
      .then(() => this.#replaceCore(config))
      .catch((error) =>
        this.#dependencies.log.error(`this worker keeps its old settings: ${messageOf(error)}`),
      ));
  }

  reopenLogs(): void {
    this.#dependencies.recorder.configure(this.config);
  }

  report(): Report {
    return { counts: this.#dependencies.recorder.counters.take(), ...this.#core.report() };
  }

  /** Stops accepting, and lets replies under way finish for at most `graceMs`. Another call may shorten that. */
  close(graceMs: number): Promise<void> {
    const deadline = setTimeout(() => this.#http.closeAll(), graceMs);
    return (this.#closed ??= this.#drainAndClose()).finally(() => clearTimeout(deadline));
  }

  async #listen(listeners: readonly Listener[], native: Native | undefined): Promise<void> {
    this.#tlsContext = this.config.tls && createTlsContext(this.config.tls);
    this.#core = await buildCore(this.config, this.#dependencies).catch((error: unknown) => {
      this.#descriptors.close();
      throw error;
    });
    this.#dependencies.recorder.configure(this.config);
    this.#http = new HttpServer({ ...this.config, handler: this.#core.handler });
    this.#acceptor = native ? new NativeAcceptor(native, this) : new NodeAcceptor(this);
    for (const listener of listeners) {
      const acceptor = isTls(listener.address) ? this.#tlsAcceptor : this.#acceptor;
      await acceptor.listen(listener).catch(async (error: unknown) => {
        await this.close(0);
        throw listenError(listener.address, error);
      });
    }
  }

  async #drainAndClose(): Promise<void> {
    this.#acceptor.stopListening();
    this.#tlsAcceptor.stopListening();
    await this.#http.drain();
    this.#acceptor.close();
    await this.#reloaded;
    await this.#core.close();
    this.#descriptors.close();
    this.#throttled.close();
    await this.#dependencies.recorder.close();
  }

  async #replaceCore(config: Config): Promise<void> {
    const tlsContext = config.tls && createTlsContext(config.tls);
    const [old, core] = [this.#core, await buildCore(config, this.#dependencies)];
    [this.config, this.#core, this.#tlsContext] = [config, core, tlsContext];
    this.#dependencies.recorder.configure(config);
    this.#http.configure({ ...config, handler: core.handler });
    old.retire().catch((error) => this.#dependencies.log.error(`after a reload: ${messageOf(error)}`));
  }

  /** Cached descriptors are closed before idle connections, since no client notices that. */
  #freeDescriptors(count: number, isUrgent: boolean): number {
    const files = this.#core.closeCachedFiles();
    const connections = files < count ? this.#http.closeIdle(count - files, isUrgent ? 0 : LEAST_IDLE_MS) : 0;
    const { counts } = this.#dependencies.recorder.counters;
    counts.descriptorShortages++;
    counts.idleConnectionsClosed += connections;
    const done =
      files + connections > 0
        ? `closed ${files} kept files and ${connections} idle connections`
        : 'all are in use';
    const message = `near the limit of ${this.#descriptors.limit} file descriptors: ${done}; raise the limit (ulimit -n, LimitNOFILE)`;
    this.#throttled.write('warn', 'descriptors', message);
    return files + connections;
  }
}
