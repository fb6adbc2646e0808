import { Cluster } from '../cluster/cluster.js';
import type { StateFeed } from '../cluster/node-state.js';
import type { Config, ListenAddress } from '../config/config.js';
import { Edge, type Pages } from '../edge/edge.js';
import { HttpServer } from '../http/transport/http-server.js';
import { fastestOpener } from '../http/transport/socket-access.js';
import { loadKernel } from '../native/kernel.js';
import type { Logger } from '../observe/log.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { Store } from '../store/store.js';
import { boundAddress, listenOnAll } from './listen.js';

/** How long downloads may go on after the server is told to stop. */
export const GRACE_MS = 30_000;

export interface Serving {
  readonly addresses: readonly ListenAddress[];
  /** Stops accepting, and lets replies under way finish for at most `graceMs`. */
  close(graceMs?: number): Promise<void>;
}

/** Joins the core to the transports and the listeners, in this process. */
export async function startServing(
  config: Config,
  feed: StateFeed,
  log: Logger,
  pages: Pages = new Map(),
): Promise<Serving> {
  const [open, { kernel }] = await Promise.all([fastestOpener(), loadKernel(config.sendfile)]);
  const cluster = new Cluster(config, feed, log);
  const store = new Store(config, kernel);
  const edge = new Edge(config, store, cluster, log, pages);
  const http = new HttpServer({
    handler: edge,
    limits: config.limits,
    fastLane: config.fastLane,
    open,
    kernel,
  });
  const stop = async (graceMs: number): Promise<void> => {
    await http.drain(graceMs);
    store.close();
    cluster.close();
    edge.close();
  };

  const listeners = await listenOnAll(config.listen, (socket) => http.accept(socket)).catch(
    async (error: unknown) => {
      await stop(0);
      throw error;
    },
  );
  const acceptLog = new ThrottledLog(log);
  for (const listener of listeners) {
    listener.on('error', (error) =>
      acceptLog.write('error', 'accept', `cannot accept a connection: ${error.message}`),
    );
  }
  const addresses = listeners.map(boundAddress);
  cluster.ownPort = addresses.find((address) => 'port' in address)?.port ?? 0;
  return {
    addresses,
    close(graceMs = GRACE_MS) {
      for (const listener of listeners) listener.close();
      return stop(graceMs);
    },
  };
}
