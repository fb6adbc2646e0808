import { Agent, buildConnector } from 'undici';
import type { ClusterRules } from '../../config/config.js';
import { lookup } from '../../fastdfs/client/lookup.js';
import { certificateName, KEEP_ALIVE_MS, type HttpClient } from './http-client.js';

/** Fetches from the members of this node's own groups. */
export function createPeerClient(rules: ClusterRules): HttpClient {
  const connect = buildConnector({ timeout: rules.connectTimeoutMs, ca: rules.peerCa, lookup });
  const agent = new Agent({
    connect: (options, callback) =>
      connect({ ...options, servername: certificateName(`https://${options.host}`, rules) }, callback),
    headersTimeout: 0,
    bodyTimeout: 0,
    keepAliveTimeout: KEEP_ALIVE_MS,
  });
  return {
    async send({ origin, method, target, headers }, signal) {
      // undici reconnects whenever the server name changes, and would take that from each visitor's Host.
      // It also drops the connection after a HEAD, unless told not to reset it.
      const options = { origin, method, path: target, headers, signal, servername: 'peer', reset: false };
      const { statusCode, ...response } = await agent.request(options);
      return { status: statusCode, headers: response.headers, body: response.body };
    },
    close: () => void agent.destroy(),
  };
}
