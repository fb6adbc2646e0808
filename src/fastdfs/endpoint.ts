import { canonicalHost, formatHostPort, isHost } from '../util/host.js';

/** A tracker or storage daemon. FastDFS lets one server have two addresses, which are tried in order. */
export interface Endpoint {
  /** Addresses or host names. IPv6 addresses have no brackets. */
  readonly hosts: readonly string[];
  readonly port: number;
}

const MAX_HOSTS = 2;
const HOSTS_AND_PORT = /^(?:\[([^\]]*)\]|([^:]*))(?::(\d+))?$/;

export function isPort(port: number): boolean {
  return Number.isInteger(port) && port >= 1 && port <= 65535;
}

export function formatEndpoint({ hosts, port }: Endpoint): string {
  return hosts.map((host) => formatHostPort(host, port)).join(' or ');
}

/** A short name for a server: its first address, with the port. */
export function firstAddressOf({ hosts, port }: Endpoint): string {
  return formatHostPort(hosts[0]!, port);
}

/** Reads `host[,host2][:port]`, where IPv6 hosts share one pair of brackets. Undefined if it is not that. */
export function parseEndpoint(text: string, defaultPort: number): Endpoint | undefined {
  const parts = splitEndpoint(text);
  if (!parts) return undefined;
  const { hosts, port = defaultPort } = parts;
  return isPort(port) ? { hosts, port } : undefined;
}

/** As `parseEndpoint`, but leaves the port, which may be absent or out of range, to the caller. */
export function splitEndpoint(text: string): { hosts: string[]; port?: number } | undefined {
  const [, bracketed, plain, port] = HOSTS_AND_PORT.exec(text.trim()) ?? [];
  // Text with several colons and no brackets can only be IPv6 with no port.
  const hosts = (bracketed ?? plain ?? text).split(',').map((host) => host.trim());
  if (hosts.length > MAX_HOSTS || !hosts.every(isHost)) return undefined;
  return { hosts: hosts.map(canonicalHost), ...(port !== undefined && { port: Number(port) }) };
}
