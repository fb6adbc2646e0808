import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { overlap } from '../config/addresses.js';
import { isTls, type Config, type ListenAddress } from '../config/config.js';
import { isAwaitingListen, Listener } from '../net/listener.js';
import { codeOf, messageOf } from '../util/errors.js';
import { ANY_FILE_TYPE } from '../util/files.js';
import { formatHostPort } from '../util/host.js';

/** A socket file younger than this may refuse connections only because its primary is still starting. */
const STARTING_MS = 3000;
const PROBE_EVERY_MS = 100;

export type Role = 'public' | 'admin';

export interface HeldListener {
  readonly listener: Listener;
  readonly role: Role;
  /** The address in the settings that it was bound for. Absent if systemd bound it. */
  readonly configured?: ListenAddress;
}

export class ListenError extends Error {
  override readonly name = 'ListenError';
  readonly code = 'LISTEN_FAILED';
}

export function listenError(address: ListenAddress, cause: unknown): ListenError {
  return new ListenError(`cannot listen on ${describe(address)}: ${explain(cause, address)}`, { cause });
}

/** The sockets of a node. The primary holds them all, so that none closes when a worker dies. */
export class Listeners {
  readonly held: HeldListener[] = [];
  /** The Unix sockets whose files are ours to remove. */
  readonly #owned = new Set<Listener>();
  /** Inherited, and no longer in the settings. */
  #dropped: readonly Listener[] = [];

  /** Takes each configured address from `inherited`, or else binds it. systemd's sockets stand in for the settings. */
  async open({ listen, adminListen }: Config, inherited: readonly HeldListener[]): Promise<void> {
    const unused = new Set(inherited.filter(({ configured }) => configured));
    for (const { listener, role } of inherited.filter(({ configured }) => !configured)) {
      const isAmong = (addresses: Config['listen']): boolean =>
        addresses.some((address) => isAt(listener.address, address));
      this.held.push({
        listener: listener.withTls(isAmong(listen.filter(isTls))),
        role: isAmong(adminListen) ? 'admin' : role,
      });
    }

    for (const [role, tls, addresses] of [
      ['public', false, listen],
      ['public', true, listen],
      ['admin', false, adminListen],
    ] as const) {
      if (this.of(role).some(({ address }) => isTls(address) === tls)) continue;
      for (const configured of addresses.filter((address) => isTls(address) === tls)) {
        const kept = [...unused].find(
          (entry) => entry.role === role && isSameSocket(entry.configured!, configured),
        );
        const listener = kept?.listener.withTls(tls) ?? (await bind(configured, addresses));
        if (kept) unused.delete(kept);
        else this.#owned.add(listener);
        this.held.push({ listener, role, configured });
      }
    }
    // Peers are expected on the first port, so plain HTTP comes first.
    this.held.sort((a, b) => Number(isTls(a.listener.address)) - Number(isTls(b.listener.address)));
    this.#dropped = [...unused].map(({ listener }) => listener);
    for (const listener of this.#dropped) listener.close();
  }

  of(role: Role): Listener[] {
    return this.held.filter((entry) => entry.role === role).map(({ listener }) => listener);
  }

  /** Called once this process is in charge. Until then, inherited socket files belong to the primary before it. */
  takeOver(): void {
    for (const { listener, configured } of this.held) if (configured) this.#owned.add(listener);
    this.#dropped.forEach(removeFileOf);
  }

  /** Another primary is in charge, and still needs the socket files. */
  handOver(): void {
    this.#owned.clear();
  }

  close(role: Role): void {
    for (const listener of this.of(role)) {
      listener.close();
      if (this.#owned.delete(listener)) removeFileOf(listener);
    }
  }
}

/**
 * Binds an address and lets it go, without listening, so a server that has it is not disturbed.
 * @throws ListenError if it could not be had even once that server has stopped.
 */
export async function tryAddress(
  address: ListenAddress,
  all: readonly ListenAddress[],
): Promise<'free' | 'in use'> {
  if (all.slice(0, all.indexOf(address)).some((earlier) => overlap(earlier, address)))
    throw new ListenError(`cannot listen on ${describe(address)}: the settings name it twice`);
  if ('path' in address) return tryPath(address);
  try {
    (await bind(address, all)).close();
    return 'free';
  } catch (error) {
    if (codeOf((error as ListenError).cause) === 'EADDRINUSE') return 'in use';
    throw error;
  }
}

/** Binding would make a file, or remove one, so a Unix socket is only looked at. */
function tryPath(address: { readonly path: string }): 'free' | 'in use' {
  const refuse = (why: string): ListenError => new ListenError(`cannot listen on ${address.path}: ${why}`);
  try {
    fs.accessSync(`${dirname(address.path)}/`, fs.constants.W_OK | fs.constants.X_OK);
  } catch {
    throw refuse('its directory is missing or not writable');
  }
  const stats = fs.lstatSync(address.path, { ...ANY_FILE_TYPE, throwIfNoEntry: false });
  if (stats && !stats.isSocket()) throw refuse('a file that is not a socket has that name');
  return stats ? 'in use' : 'free';
}

function removeFileOf({ address }: Listener): void {
  if ('path' in address) removeSocketFile(address.path);
}

/** `rmSync` would stat the socket first: see `ANY_FILE_TYPE`. */
function removeSocketFile(path: string): void {
  try {
    fs.unlinkSync(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

async function bind(address: ListenAddress, others: readonly ListenAddress[]): Promise<Listener> {
  // `[::]` takes IPv4 too, unless another listener is there for that.
  const ipv6Only =
    'port' in address && address.host === '::' && others.some((other) => isIpv4On(other, address.port));
  try {
    if ('path' in address) await removeIfStale(address.path);
    return await Listener.bind(address, ipv6Only);
  } catch (error) {
    throw listenError(address, error);
  }
}

/** A Unix socket's file outlives a process that was killed, and would block the next start. */
async function removeIfStale(path: string): Promise<void> {
  for (let waitedMs = 0; ; waitedMs += PROBE_EVERY_MS, await sleep(PROBE_EVERY_MS)) {
    const stats = fs.statSync(path, { ...ANY_FILE_TYPE, throwIfNoEntry: false });
    if (!stats?.isSocket()) return;
    // Asked before the probe, or the socket could begin to listen between the two and be taken for stale.
    if (isAwaitingListen(path)) return;
    const probe = net.connect(path);
    const failure = await once(probe, 'connect').then(() => undefined, codeOf);
    probe.destroy();
    if (failure !== 'ECONNREFUSED') return;
    if (Math.max(waitedMs, Date.now() - Number(stats.mtimeMs)) >= STARTING_MS) return removeSocketFile(path);
  }
}

export function urlOf(address: ListenAddress): string {
  return 'path' in address
    ? `unix:${address.path}`
    : `${isTls(address) ? 'https' : 'http'}://${describe(address)}`;
}

function describe(address: ListenAddress): string {
  if ('path' in address) return address.path;
  return address.host === undefined ? `port ${address.port}` : formatHostPort(address.host, address.port);
}

/** A port may change between HTTP and HTTPS in an upgrade. Port 0 names no socket, so there the scheme counts. */
function isSameSocket(a: ListenAddress, b: ListenAddress): boolean {
  if ('path' in a || 'path' in b || a.port === 0) return isDeepStrictEqual(a, b);
  return a.host === b.host && a.port === b.port;
}

function isAt(bound: ListenAddress, wanted: ListenAddress): boolean {
  if ('path' in bound || 'path' in wanted) return isDeepStrictEqual(bound, wanted);
  return bound.port === wanted.port && (wanted.host === undefined || wanted.host === bound.host);
}

function isIpv4On(address: ListenAddress, port: number): boolean {
  return 'port' in address && address.port === port && net.isIPv4(address.host ?? '');
}

function explain(error: unknown, address: ListenAddress): string {
  const code = codeOf(error);
  const setting = isTls(address) ? 'edge.tls.listen' : 'edge.listen';
  if (code === 'EADDRINUSE' || code === 'EEXIST')
    return `it is in use. If nginx still has it, stop nginx, or choose another with ${isTls(address) ? setting : '--listen'}`;
  if (code === 'EADDRNOTAVAIL') return `this machine has no such address (${setting})`;
  if (code === 'EACCES') {
    return 'path' in address
      ? 'its directory is missing or not writable'
      : 'a port below 1024 needs root or CAP_NET_BIND_SERVICE; see docs/moving-from-the-module.md';
  }
  return messageOf(error);
}
