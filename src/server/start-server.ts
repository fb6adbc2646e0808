import { Monitor } from '../cluster/monitor/monitor.js';
import { loadConfig } from '../config/load.js';
import type { Pages } from '../edge/edge.js';
import { openLog } from '../observe/log.js';
import { removeStaleSockets, urlOf } from './listen.js';
import { startServing } from './serving.js';

export interface ServerOptions {
  /** The path of a `mod_fastdfs.conf` or a `storage.conf`. */
  readonly configFile?: string;
  /** Settings by their names in the file, such as `edge.listen`. They outrank the file. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
}

export interface Server {
  /** Of the first listener, such as `http://127.0.0.1:8888`. */
  readonly url: string;
  /** Stops accepting, and lets downloads finish for at most `graceMs` (30 s by default). */
  close(graceMs?: number): Promise<void>;
}

/**
 * Serves in the calling process, so `edge.workers` does not apply. The environment is not read.
 * Rejects with code `CONFIG_INVALID` or `LISTEN_FAILED`.
 */
export function startServer(options: ServerOptions): Promise<Server> {
  return startServerWithPages(options, new Map());
}

export async function startServerWithPages(
  { configFile, settings = {} }: ServerOptions,
  pages: Pages,
): Promise<Server> {
  const overrides = Object.fromEntries(Object.entries(settings).map(([key, value]) => [key, String(value)]));
  const { config, warnings } = loadConfig({ file: configFile, overrides });
  const log = openLog(config.log);
  const monitor = new Monitor(config, log);
  const stop = (): Promise<void> => {
    monitor.close();
    return log.close();
  };
  try {
    for (const warning of warnings) log.warn(warning);
    await removeStaleSockets(config.listen);
    await monitor.start();
    const serving = await startServing(config, monitor, log, pages);
    let closed: Promise<void> | undefined;
    return {
      url: urlOf(serving.addresses[0]!),
      close: (graceMs) => (closed ??= serving.close(graceMs).then(stop)),
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
