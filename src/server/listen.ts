import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import type { ListenAddress } from '../config/config.js';
import { codeOf, messageOf } from '../util/errors.js';
import { formatHostPort } from '../util/host.js';

/** The kernel lowers this to net.core.somaxconn. */
const BACKLOG = 4096;

export class ListenError extends Error {
  override readonly name = 'ListenError';
  readonly code = 'LISTEN_FAILED';
}

/** Opens every address or none. */
export async function listenOnAll<T extends net.Server>(
  addresses: readonly ListenAddress[],
  create: () => T,
): Promise<T[]> {
  const listeners: T[] = [];
  for (const address of addresses) {
    const listener = create();
    // `[::]` takes IPv4 too, unless another listener is there for that.
    const ipv6Only =
      'port' in address && address.host === '::' && addresses.some((other) => isIpv4On(other, address.port));
    try {
      await once(listener.listen({ ...address, ipv6Only, backlog: BACKLOG }), 'listening');
      // As with nginx, the directory's permissions decide who may use a Unix socket.
      if ('path' in address) fs.chmodSync(address.path, 0o666);
    } catch (error) {
      for (const opened of listeners) opened.close();
      throw new ListenError(`cannot listen on ${describe(address)}: ${explain(error, address)}`, {
        cause: error,
      });
    }
    listeners.push(listener);
  }
  return listeners;
}

/** A Unix socket's file outlives a process that was killed, and would block the next start. */
export async function removeStaleSockets(addresses: readonly ListenAddress[]): Promise<void> {
  for (const address of addresses) {
    if (!('path' in address) || !fs.statSync(address.path, { throwIfNoEntry: false })?.isSocket()) continue;
    const probe = net.connect(address.path);
    const failure = await once(probe, 'connect').then(() => undefined, codeOf);
    probe.destroy();
    if (failure === 'ECONNREFUSED') fs.rmSync(address.path);
  }
}

/** Where a listener is, with a port of 0 resolved. */
export function boundAddress(listener: net.Server): ListenAddress {
  const bound = listener.address()!;
  return typeof bound === 'string' ? { path: bound } : { host: bound.address, port: bound.port };
}

export function urlOf(address: ListenAddress): string {
  return 'path' in address ? `unix:${address.path}` : `http://${describe(address)}`;
}

function describe(address: ListenAddress): string {
  if ('path' in address) return address.path;
  return address.host === undefined ? `port ${address.port}` : formatHostPort(address.host, address.port);
}

function isIpv4On(address: ListenAddress, port: number): boolean {
  return 'port' in address && address.port === port && net.isIPv4(address.host ?? '');
}

function explain(error: unknown, address: ListenAddress): string {
  const code = codeOf(error);
  if (code === 'EADDRINUSE')
    return 'it is in use. If nginx still has it, stop nginx, or choose another with --listen';
  if (code === 'EADDRNOTAVAIL') return 'this machine has no such address (edge.listen)';
  if (code === 'EACCES') {
    return 'path' in address
      ? 'its directory is missing or not writable'
      : 'a port below 1024 needs root or CAP_NET_BIND_SERVICE; see docs/moving-from-the-module.md';
  }
  return messageOf(error);
}
