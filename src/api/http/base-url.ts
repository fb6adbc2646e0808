import type { Request } from '../../http/request.js';
import { createClientAddress } from '../../observe/client-address.js';

/** No client has this address. */
const PROBE_ADDRESS = '0.0.0.0';

/** Makes the function that says where the sender of a request reaches this node. */
export function createBaseUrl(
  publicUrl: string | undefined,
  trustedProxies: readonly string[],
): (request: Request) => string {
  if (publicUrl) return () => publicUrl;
  const addressOf = createClientAddress(trustedProxies);
  // A proxy is trusted exactly if the client address that it forwards is accepted.
  const isTrusted = (peer: string | undefined): boolean => addressOf(peer, PROBE_ADDRESS) === PROBE_ADDRESS;
  return ({ client, headers }) => {
    const forwarded = headers['x-forwarded-proto'];
    const isHttps =
      forwarded && isTrusted(client.address) ? /^https\s*(?:,|$)/i.test(forwarded) : client.isSecure;
    return `${isHttps ? 'https' : 'http'}://${headers.host || 'localhost'}`;
  };
}
