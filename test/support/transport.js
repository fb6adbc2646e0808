import { Fetcher } from '../../dist/cluster/fetch/fetcher.js';
import { Membership } from '../../dist/cluster/membership.js';
import { Monitor } from '../../dist/cluster/monitor/monitor.js';
import { loadConfig } from '../../dist/config/load.js';
import { Edge } from '../../dist/edge/edge.js';
import { Recorder } from '../../dist/edge/recorder.js';
import { HttpServer } from '../../dist/http/transport/http-server.js';
import { loadNative } from '../../dist/native/native.js';
import { Listener } from '../../dist/net/listener.js';
import { NativeAcceptor } from '../../dist/net/native-acceptor.js';
import { NodeAcceptor } from '../../dist/net/node-acceptor.js';
import { SILENT } from '../../dist/observe/log.js';
import { Disks } from '../../dist/store/disk.js';
import { NODE_FILE_CALLS } from '../../dist/store/node-file-calls.js';
import { Store } from '../../dist/store/store.js';
import { clientFor } from './client.js';

const { whyNot } = await loadNative(true);
/** CI must not pass with the native part quietly missing. */
export const NEEDS_NATIVE = { skip: !process.env.CI && whyNot };

/** The settings that choose each kind of socket. */
export const SOCKET_KINDS = { 'native sockets': {}, "Node's sockets": { 'edge.sendfile': false } };

/**
 * Serves the site with the transports in view. `completed` lists the finished requests, `handedOver` the clients that
 * node:http was given, and `logged` what the disks said. `wrapCalls` may put something around the file calls.
 */
export async function serveTransport(site, { settings, wrapCalls = (calls) => calls } = {}) {
  const { config } = loadConfig({ file: site.configure(settings) });
  const { native } = await loadNative(config.sendfile);
  const recorder = new Recorder(SILENT);
  const logged = [];
  const disks = new Disks({
    calls: wrapCalls(native?.files ?? NODE_FILE_CALLS),
    log: { write: (_level, _reason, message) => logged.push(message) },
  });
  const store = new Store(config, disks, recorder.counters);
  const membership = new Membership(config, { current: await Monitor.checkOnce(config) });
  const fetcher = new Fetcher(config, () => 0, { onOutcome() {}, onDamage() {} }, SILENT);
  const handler = new Edge(config, { store, membership, fetcher, recorder, pages: new Map() });
  const completed = [];
  handler.record = (request) => void completed.push(request);

  const http = new HttpServer({ ...config, handler });
  const handedOver = [];
  const handOver = http.handOver.bind(http);
  http.handOver = (connection) => (handedOver.push(connection.address), handOver(connection));
  const accepting = {
    onSocket: (socket) => http.serve(socket),
    onAcceptError: (error) => logged.push(error),
    answerAfter: (read) => http.batcher.answerAfter(read),
  };
  const acceptor = native ? new NativeAcceptor(native, accepting) : new NodeAcceptor(accepting);
  const listener = await Listener.bind({ host: '127.0.0.1', port: 0 });
  await acceptor.listen(listener);
  site.cleanups.push(async () => {
    acceptor.stopListening();
    http.closeAll();
    await http.drain();
    acceptor.close();
    store.close();
  });
  return { http, handedOver, completed, logged, ...clientFor(`http://127.0.0.1:${listener.address.port}`) };
}
