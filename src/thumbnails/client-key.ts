import type { Request } from '../http/request.js';
import { createClientAddress } from '../observe/client-address.js';

/** Makes the function that names the client whose share of the queue and the caches a request uses. */
export function createClientKey(trustedProxies: readonly string[]): (request: Request) => string {
  const addressOf = createClientAddress(trustedProxies);
  return ({ client, headers }) => {
    const address = addressOf(client.address, headers['x-forwarded-for']);
    return address.includes(':') ? networkOf(address) : address;
  };
}

/** One IPv6 subscriber has a whole /64 to pick addresses from. */
function networkOf(address: string): string {
  const [head = [], tail = []] = address.split('::').map((part) => (part ? part.split(':') : []));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail]
    .slice(0, 4)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':');
}
