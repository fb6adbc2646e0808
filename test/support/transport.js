import { once } from 'node:events';
import { Cluster } from '../../dist/cluster/cluster.js';
import { Monitor } from '../../dist/cluster/monitor/monitor.js';
import { loadConfig } from '../../dist/config/load.js';
import { Edge } from '../../dist/edge/edge.js';
import { Recorder } from '../../dist/edge/recorder.js';
import { HttpServer } from '../../dist/http/transport/http-server.js';
import { fastestOpener } from '../../dist/http/transport/socket-access.js';
import { loadKernel } from '../../dist/native/kernel.js';
import { SILENT } from '../../dist/observe/log.js';
import { Store } from '../../dist/store/store.js';
import { clientFor } from './client.js';

/** Serves the site with the transports in view. `exchanges` lists what the core was told of. */
export async function serveTransport(site, { open, settings, wrapKernel = (kernel) => kernel } = {}) {
  const { config } = loadConfig({ file: site.configure(settings) });
  const kernel = wrapKernel((await loadKernel(config.sendfile)).kernel);
  const recorder = new Recorder(SILENT);
  const store = new Store(config, kernel, recorder.tally);
  const cluster = new Cluster(
    config,
    { current: await Monitor.lookOnce(config) },
    () => [],
    recorder.tally,
    SILENT,
  );
  const handler = new Edge(config, { store, cluster, recorder, pages: new Map() });
  const exchanges = [];
  handler.record = (exchange) => void exchanges.push(exchange);

  const http = new HttpServer({ ...config, handler }, open ?? (await fastestOpener()), kernel);
  const listener = http.createListener();
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  site.cleanups.push(async () => {
    listener.close();
    await http.drain(0);
    store.close();
  });
  return { http, exchanges, ...clientFor(`http://127.0.0.1:${listener.address().port}`) };
}
