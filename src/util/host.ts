import { isIP, isIPv6, SocketAddress } from 'node:net';

const MAPPED_IPV4 = /^::ffff:(\d+\.\d+\.\d+\.\d+)$/;
// Underscores are not in RFC 1123, but Docker Compose puts them in the names of containers.
const HOST_NAME = /^(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/;

/** The one spelling of an address or host name, so that two can be compared as strings. */
export function canonicalHost(host: string): string {
  const bare = host.startsWith('[') && host.endsWith(']') ? host.slice(1, -1) : host;
  if (!isIPv6(bare)) return bare.toLowerCase();

  // A zone names an interface, and those are case-sensitive.
  const [address, zone] = bare.split('%');
  const compressed = new SocketAddress({ address, family: 'ipv6' }).address;
  return MAPPED_IPV4.exec(compressed)?.[1] ?? (zone ? `${compressed}%${zone}` : compressed);
}

/** A host as it is written in a URL or a `Host` header. */
export function formatHostPort(host: string, port?: number): string {
  const name = isIPv6(host) ? `[${host}]` : host;
  return port === undefined ? name : `${name}:${port}`;
}

/** Whether this is an address without brackets, or a host name. */
export function isHost(text: string): boolean {
  if (isIP(text) !== 0) return true;
  const isMistypedAddress = /(?:^|\.)\d+\.?$/.test(text);
  return text.length <= 253 && HOST_NAME.test(text) && !isMistypedAddress;
}
