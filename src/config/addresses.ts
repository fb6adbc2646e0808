import { isIPv4 } from 'node:net';
import path from 'node:path';
import { type Endpoint, isPort, parseEndpoint, splitEndpoint } from '../fastdfs/endpoint.js';
import { formatHostPort } from '../util/host.js';
import type { ListenAddress, PeerAddress } from './config.js';
import { type ValueType, withoutComment } from './values.js';

const TRACKER_PORT = 22122;
/** The room in Linux's `sockaddr_un`. Node 20 cuts a longer path short and listens there. */
const MAX_SOCKET_PATH_BYTES = 107;
/** A comma after a port or a closing bracket. Any other joins two addresses of one tracker. */
const BETWEEN_TRACKERS = /(?<=:\d{1,5}|\])\s*,(?![^[]*\])/;

export const listenAddresses: ValueType<ListenAddress[]> = {
  expected: `a list of PORT, HOST:PORT, [IPv6]:PORT or unix:PATH (up to ${MAX_SOCKET_PATH_BYTES} bytes)`,
  parse: (text, { directory }) => parseList(text, ',', (item) => parseListenAddress(item, directory)),
};

export const listenAddressesOrNone: ValueType<ListenAddress[]> = {
  expected: `${listenAddresses.expected}, or none`,
  parse: (text, context) => (text === 'none' ? [] : listenAddresses.parse(text, context)),
};

export const tlsAddresses: ValueType<ListenAddress[]> = {
  expected: 'a list of PORT, HOST:PORT or [IPv6]:PORT',
  parse: (text, { directory }) =>
    parseList(text, ',', (item) => {
      const address = parseListenAddress(item, directory);
      return address && 'port' in address ? { ...address, tls: true } : undefined;
    }),
};

export const trackers: ValueType<Endpoint[]> = {
  expected: 'a list of HOST[,HOST2][:PORT], with IPv6 in brackets',
  parse: (text) =>
    parseList(withoutComment(text), text.includes(':') ? BETWEEN_TRACKERS : ',', (item) =>
      parseEndpoint(item, TRACKER_PORT),
    ),
};

export const peers: ValueType<PeerAddress[]> = {
  expected: 'a list of HOST[:PORT], with IPv6 in brackets',
  parse: (text) => parseList(text, ',', parsePeer),
};

export const addressMap: ValueType<Map<string, PeerAddress>> = {
  expected: 'a list of OLD=NEW[:PORT], with each OLD once',
  parse(text) {
    const pairs = parseList(text, ',', parseMapping);
    const map = new Map(pairs);
    return map.size === pairs?.length ? map : undefined;
  },
};

export const hostOrNone: ValueType<string> = {
  expected: 'HOST or none',
  parse(text) {
    const peer = parsePeer(text);
    return peer?.port === undefined ? peer?.host : undefined;
  },
};

export const hostHeader: ValueType<string> = {
  expected: 'HOST[:PORT]',
  parse(text) {
    const peer = parsePeer(text);
    return peer && formatHostPort(peer.host, peer.port);
  },
};

/** Whether the two cannot both be listened on. */
export function overlap(a: ListenAddress, b: ListenAddress): boolean {
  if ('path' in a || 'path' in b) return 'path' in a && 'path' in b && a.path === b.path;
  const covers = (wide?: string, other?: string): boolean =>
    wide === undefined || wide === other || (wide === '0.0.0.0' && isIPv4(other ?? ''));
  return a.port !== 0 && a.port === b.port && (covers(a.host, b.host) || covers(b.host, a.host));
}

/** Undefined unless there is an item and all are good. */
export function parseList<T>(
  text: string,
  separator: string | RegExp,
  parseItem: (item: string) => T | undefined,
): T[] | undefined {
  const items = text.split(separator).map((item) => item.trim());
  const values = items.filter((item) => item !== '').map(parseItem);
  return values.length > 0 && values.every((value) => value !== undefined) ? values : undefined;
}

function parseListenAddress(text: string, directory: string): ListenAddress | undefined {
  if (/^unix:./.test(text)) {
    const socket = path.resolve(directory, text.slice('unix:'.length));
    return Buffer.byteLength(socket) <= MAX_SOCKET_PATH_BYTES ? { path: socket } : undefined;
  }
  const barePort = /^(?:\*?:)?(\d+)$/.exec(text)?.[1];
  const { hosts: [host] = [], port = NaN } = barePort
    ? { port: Number(barePort) }
    : (splitEndpoint(text) ?? {});
  if (port !== 0 && !isPort(port)) return undefined;
  return host ? { host, port } : { port };
}

function parsePeer(text: string): PeerAddress | undefined {
  const { hosts: [host, secondHost] = [], port } = splitEndpoint(text) ?? {};
  if (!host || secondHost) return undefined;
  if (port === undefined) return { host };
  return isPort(port) ? { host, port } : undefined;
}

function parseMapping(text: string): [string, PeerAddress] | undefined {
  const sides = text.split('=').map(parsePeer);
  const [from, to] = sides;
  return from && to && sides.length === 2 && from.port === undefined ? [from.host, to] : undefined;
}
