import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import httpProxy from 'http-proxy';
import type { ClusterRules } from '../../config/config.js';
import { lookup } from '../../fastdfs/client/lookup.js';
import { canonicalHost } from '../../util/host.js';
import {
  certificateName,
  KEEP_ALIVE_MS,
  type HttpClient,
  type OutgoingRequest,
  type ResponseHandler,
} from './http-client.js';

/**
 * Relays the large files of other groups through http-proxy, avoiding two of its faults. It would pass on hop-by-hop
 * headers and `Expect`, so it is given a request with only the headers that we chose. It does not notice either end
 * closing in mid-body, so it is not given the visitor's response.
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
    send(request, handler) {
      const { protocol, hostname, port } = new URL(request.origin);
      const proxy = httpProxy.createProxyServer({
        target: { protocol, host: canonicalHost(hostname), port },
        agent: agentFor(request.origin),
        selfHandleResponse: true,
        toProxy: true,
      });
      const incoming = incomingMessageFor(request);
      let response: IncomingMessage | undefined;
      proxy.on('proxyReq', (outgoing) => limitConnect(outgoing, rules.connectTimeoutMs));
      proxy.on('proxyRes', (received) => deliver((response = received), handler));
      try {
        proxy.web(incoming, {} as ServerResponse, {}, (error) => handler.onError(error));
      } catch (error) {
        handler.onError(error as Error);
      }
      // `aborted` is the only event on which http-proxy cancels its upstream request.
      return { resume: () => response?.resume(), abort: () => incoming.emit('aborted') };
    },
    close: () => agents.forEach((agent) => agent.destroy()),
  };
}

function deliver(response: IncomingMessage, handler: ResponseHandler): void {
  response.on('error', (error) => handler.onError(error));
  response.on('end', () => handler.onEnd());
  response.on('data', (chunk: Buffer) => handler.onData(chunk) || response.pause());
  handler.onHead(response.statusCode!, (name) => String(response.headers[name] ?? ''));
}

/** Our requests are not `IncomingMessage`s, so this builds the parts of one that http-proxy reads. */
function incomingMessageFor({ method, target, headers }: OutgoingRequest): IncomingMessage {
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
