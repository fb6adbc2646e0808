import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import httpProxy from 'http-proxy';
import type { ClusterRules } from '../../config/config.js';
import { lookup } from '../../fastdfs/client/lookup.js';
import { canonicalHost } from '../../util/host.js';
import { certificateName, KEEP_ALIVE_MS, type HttpClient, type PeerRequest } from './http-client.js';

/**
 * Relays to other groups through http-proxy, and keeps clear of its faults. It is given a request
 * that holds only our chosen headers, since it would pass on hop-by-hop ones and `Expect`. It is not
 * given the visitor's response, since it notices neither end going away in mid-body.
 */
export function createRelayClient(rules: ClusterRules): HttpClient {
  const agents = new Map<string, http.Agent>();

  function agentFor(origin: string): http.Agent {
    const options = { keepAlive: true, timeout: KEEP_ALIVE_MS, lookup };
    const agent =
      agents.get(origin) ??
      (rules.peerScheme === 'http'
        ? new http.Agent(options)
        : new https.Agent({ ...options, ca: rules.peerCa, servername: certificateName(origin, rules) }));
    agents.set(origin, agent);
    return agent;
  }

  return {
    send: (request, signal) =>
      new Promise((resolve, reject) => {
        signal.throwIfAborted();
        const { protocol, hostname, port } = new URL(request.origin);
        const target = { protocol, host: canonicalHost(hostname), port };
        const proxy = httpProxy.createProxyServer({
          target,
          agent: agentFor(request.origin),
          selfHandleResponse: true,
          toProxy: true,
        });
        const incoming = standIn(request);
        // This is the one event by which http-proxy lets go of its upstream request.
        signal.addEventListener('abort', () => incoming.emit('aborted'), { once: true });
        proxy.on('proxyReq', (outgoing) => limitConnect(outgoing, rules.connectTimeoutMs));
        proxy.on('proxyRes', (body) => resolve({ status: body.statusCode!, headers: body.headers, body }));
        proxy.web(incoming, {} as ServerResponse, {}, reject);
      }),
    close: () => agents.forEach((agent) => agent.destroy()),
  };
}

/** The core has no `IncomingMessage`, so this is as much of one as http-proxy reads. */
function standIn({ method, target, headers }: PeerRequest): IncomingMessage {
  return Object.assign(Readable.from([]), {
    method,
    url: target,
    headers,
    socket: {},
  }) as unknown as IncomingMessage;
}

function limitConnect(outgoing: http.ClientRequest, timeoutMs: number): void {
  const { socket } = outgoing;
  if (!socket?.connecting) return;
  const timer = setTimeout(() => {
    outgoing.destroy(Object.assign(new Error(`no connection in ${timeoutMs} ms`), { code: 'ETIMEDOUT' }));
  }, timeoutMs);
  for (const event of ['encrypted' in socket ? 'secureConnect' : 'connect', 'close'])
    socket.once(event, () => clearTimeout(timer));
}
