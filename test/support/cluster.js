// A group on loopback: this node, a source and a replica, with a tracker that lists them.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { verifyLink } from '../../dist/index.js';
import { freePort } from './client.js';
import { startFakeStorage, startFakeTracker } from './fake-fastdfs.js';
import { mint, Site } from './site.js';

export const [SELF, SOURCE, REPLICA, STRANGER] = ['127.0.0.2', '127.0.0.3', '127.0.0.4', '127.0.0.9'];
export const TWO_DAYS = 2 * 86_400;
export const PEER_MODIFIED = 'Tue, 14 Nov 2023 22:13:20 GMT';

/** Skips where 127.0.0.1 is the only loopback address, as on macOS. */
export const skipWithoutLoopbackRange = await freePort(SELF).then(
  () => false,
  () => `needs ${SELF} on loopback`,
);

/** Another node's HTTP side, with the module's habits. `respond(response, request)` replaces its answers. */
export async function startPeer(site, host, port, { secret, tls } = {}) {
  const peer = { files: new Map(), requests: [], connections: 0, open: 0 };
  const server = (tls ? https : http).createServer(tls ?? {}, (request, response) => {
    const url = new URL(request.url, 'http://peer');
    peer.requests.push({ url, method: request.method, headers: request.headers });
    peer.open++;
    response.on('close', () => peer.open--);
    if (peer.respond) return peer.respond(response, request);
    if (secret && verifyLink(request.url, { secret }).kind !== 'valid') return response.writeHead(400).end();
    const data = peer.files.get(url.pathname.slice(1));
    if (!data) return response.writeHead(404).end();

    const [, first = 0, last = 0] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.range)?.map(Number) ?? [];
    // The module takes an end of 0 for "the rest".
    const part = data.subarray(first, last === 0 ? undefined : last + 1);
    if (request.headers.range)
      response.setHeader('content-range', `bytes ${first}-${first + part.length - 1}/${data.length}`);
    response.writeHead(request.headers.range ? 206 : 200, {
      'content-length': part.length,
      'last-modified': PEER_MODIFIED,
    });
    response.end(part);
  });
  server.on('connection', () => peer.connections++);
  peer.start = () => once(server.listen(port, host), 'listening');
  peer.stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  await peer.start();
  site.cleanups.push(peer.stop);
  return peer;
}

/** `serve(settings)` starts this node, so that a test can first change the rest. */
export async function startGroup(t, peerOptions) {
  const site = new Site(t);
  const [port, storagePort] = [await freePort(SELF), await freePort(SELF)];
  const stoppedLater = (fake) => (site.cleanups.push(() => fake.stop()), fake);
  const node = async (host) => {
    const daemon = stoppedLater(await startFakeStorage({ host, port: storagePort }));
    const listing = { host, port: storagePort };
    if (host === SELF) return { daemon, listing };
    const peer = await startPeer(site, host, port, peerOptions);
    const add = (file) => (peer.files.set(file.id, file.data), daemon.files.set(file.id, file.data), file);
    const stop = () => Promise.all([peer.stop(), daemon.stop()]);
    return { peer, daemon, listing, add, stop, upload: (options) => add(mint({ source: host, ...options })) };
  };
  const [self, source, replica, stranger] = [
    await node(SELF),
    await node(SOURCE),
    await node(REPLICA),
    await node(STRANGER),
  ];
  const tracker = stoppedLater(
    await startFakeTracker({ groups: { group1: [self.listing, source.listing, replica.listing] } }),
  );

  const settings = {
    'edge.listen': `${SELF}:${port}`,
    'edge.daemon_host': undefined,
    tracker_server: `${tracker.host}:${tracker.port}`,
    load_fdfs_parameters_from_tracker: true,
    storage_server_port: storagePort,
  };
  const serve = (more) => site.serve({ ...settings, ...more });
  return { site, port, storagePort, tracker, self, source, replica, stranger, settings, serve };
}

export const GATEWAY = {
  group_name: undefined,
  store_path_count: 0,
  store_path0: undefined,
  store_path1: undefined,
};
