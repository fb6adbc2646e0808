import type { Config, ListenAddress } from '../config/config.js';
import { Edge, type Pages } from '../edge/edge.js';
import { HttpServer } from '../http/transport/http-server.js';
import { fastestOpener } from '../http/transport/socket-access.js';
import type { Logger } from '../observe/log.js';
import { ThrottledLog } from '../observe/throttled-log.js';
import { boundAddress, listenOnAll } from './listen.js';

/** How long downloads may go on after the server is told to stop. */
export const GRACE_MS = 30_000;

export interface Serving {
  readonly addresses: readonly ListenAddress[];
  /** Stops accepting, and lets replies under way finish for at most `graceMs`. */
  close(graceMs?: number): Promise<void>;
}

/** Joins the core to the transports and the listeners, in this process. */
export async function startServing(config: Config, log: Logger, pages: Pages = new Map()): Promise<Serving> {
  const open = await fastestOpener();
  const edge = new Edge(config, log, pages);
  const http = new HttpServer({ handler: edge, limits: config.limits, fastLane: config.fastLane, open });
  const stop = async (graceMs: number): Promise<void> => {
    await http.drain(graceMs);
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
  return {
    addresses: listeners.map(boundAddress),
    close(graceMs = GRACE_MS) {
      for (const listener of listeners) listener.close();
      return stop(graceMs);
    },
  };
}
