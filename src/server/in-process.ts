import { Monitor } from '../cluster/monitor/monitor.js';
import { loadConfig } from '../config/load.js';
import type { Pages } from '../edge/edge.js';
import { openLog } from '../observe/log.js';
import { removeStaleSockets, urlOf } from './listen.js';
import { startServing } from './serving.js';
import type { Server, ServerOptions } from './start-server.js';

export async function serveInProcess(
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
