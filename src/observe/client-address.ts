import { BlockList, isIP } from 'node:net';
import { LRUCache } from 'lru-cache';
import { detached, replaceIfFound } from '../util/text.js';

const MAX_CACHED_PROXIES = 4096;
const WITH_PORT = /^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/;

/** Makes the function that says whom a request is from, given the socket's peer and `X-Forwarded-For`. */
export function createClientAddress(
  trustedProxies: readonly string[],
): (remoteAddress: string | undefined, forwardedFor?: string) => string {
  const ranges = new BlockList();
  for (const range of trustedProxies) {
    const [address = '', bits] = range.split('/');
    if (bits) ranges.addSubnet(address, Number(bits), familyOf(address));
  }
  // A lookup in a `BlockList` takes over 2 µs, and behind a proxy every request needs one.
  const trusted = new LRUCache<string, true>({ max: MAX_CACHED_PROXIES });
  function isTrusted(address: string): boolean {
    if (address === 'unix') return trustedProxies.includes('unix');
    if (trusted.get(address)) return true;
    if (!ranges.check(address, familyOf(address))) return false;
    trusted.set(detached(address), true);
    return true;
  }

  return (remoteAddress, forwardedFor) => {
    let client = unmapped(remoteAddress ?? '-');
    if (forwardedFor === undefined || trustedProxies.length === 0) return client;
    // Each proxy appends the address that it got the request from, so
    // the list is read from the right while it is trusted.
    for (const entry of forwardedFor.split(',').reverse()) {
      const address = unmapped(replaceIfFound(entry.trim(), WITH_PORT, '$1$2'));
      if (!isTrusted(client) || !isIP(address)) break;
      client = address;
    }
    return client;
  };
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}

function unmapped(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice('::ffff:'.length) : address;
}
