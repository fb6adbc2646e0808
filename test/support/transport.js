import { once } from 'node:events';
import net from 'node:net';
import { Cluster } from '../../dist/cluster/cluster.js';
import { Monitor } from '../../dist/cluster/monitor/monitor.js';
import { loadConfig } from '../../dist/config/load.js';
import { Edge } from '../../dist/edge/edge.js';
import { HttpServer } from '../../dist/http/transport/http-server.js';
import { fastestOpener } from '../../dist/http/transport/socket-access.js';
import { openLog } from '../../dist/observe/log.js';
import { loadKernel } from '../../dist/native/kernel.js';
import { Store } from '../../dist/store/store.js';
import { clientFor } from './client.js';

/** Serves the site with the transports in view. `exchanges` lists what the core was told of. */
export async function serveTransport(site, { fastLane = true, open, settings } = {}) {
  const { config } = loadConfig({ file: site.configure(settings) });
  const log = openLog(config.log);
  const cluster = new Cluster(
    config,
    { current: { ...new Monitor(config, log).current, starting: false } },
    log,
  );
  const { kernel } = await loadKernel(config.sendfile);
  const store = new Store(config, kernel);
  const handler = new Edge(config, store, cluster, log, new Map());
  const exchanges = [];
  const record = handler.record.bind(handler);
  handler.record = (exchange) => (exchanges.push(exchange), record(exchange));

  const http = new HttpServer({
    handler,
    limits: config.limits,
    fastLane,
    kernel,
    open: open ?? (await fastestOpener()),
  });
  const listener = net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true }, (socket) =>
    http.accept(socket),
  );
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  site.cleanups.push(async () => {
    listener.close();
    await http.drain(0);
    handler.close();
    store.close();
    await log.close();
  });
  return { http, exchanges, ...clientFor(`http://127.0.0.1:${listener.address().port}`) };
}
