import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { isTls, type ListenAddress } from '../config/config.js';
import { check, systemError } from '../native/errno.js';
import { ANY_FILE_TYPE } from '../util/files.js';

/** The kernel lowers this to net.core.somaxconn. */
export const BACKLOG = 4096;

/** What `net.Server` wraps. Only a TCP handle has `getsockname`. */
interface ServerHandle {
  readonly fd: number;
  getsockname?(into: Partial<net.AddressInfo>): number;
  close(): void;
}

// Node has no public way to hold a listening socket without accepting from it. Its own cluster module uses this one.
const { _createServerHandle: createHandle } = net as unknown as {
  _createServerHandle: (
    address: string | undefined,
    port: number | undefined,
    family: number | undefined,
    fd: number | undefined,
    flags?: number,
  ) => ServerHandle | number;
};
const UV_TCP_IPV6ONLY = 1;

/**
 * A bound socket that this process holds, and need not accept from. Once any holder has listened on it,
 * connections queue in the kernel for as long as any holder is left.
 */
export class Listener {
  private constructor(
    private readonly handle: ServerHandle,
    /** With a port of 0 resolved. */
    readonly address: ListenAddress,
  ) {}

  static async bind(address: ListenAddress, ipv6Only = false): Promise<Listener> {
    if ('path' in address) return new Listener(bindPath(address.path), address);
    const ip = address.host === undefined ? undefined : await lookup(address.host);
    const flags = ipv6Only ? UV_TCP_IPV6ONLY : 0;
    const handle = handleOf(createHandle(ip?.address, address.port, ip?.family, undefined, flags));
    try {
      return new Listener(handle, tcpAddressOf(handle)).withTls(isTls(address));
    } catch (error) {
      handle.close();
      throw error;
    }
  }

  /** Takes over a descriptor that this process was started with. */
  static adopt(fd: number, address?: ListenAddress): Listener {
    const handle = handleOf(createHandle(undefined, undefined, undefined, fd));
    return new Listener(handle, address ?? (handle.getsockname ? tcpAddressOf(handle) : unixAddressOf(fd)));
  }

  /** The same socket, to be served with TLS or without. */
  withTls(tls: boolean): Listener {
    if ('path' in this.address) return this;
    const { host, port } = this.address;
    return new Listener(this.handle, { host, port, ...(tls && { tls }) });
  }

  get fd(): number {
    return this.handle.fd;
  }

  /** Has one of Node's servers accept from it. Closing that server closes this too. */
  async attach(server: net.Server): Promise<void> {
    await once(server.listen(this.handle, BACKLOG), 'listening');
  }

  /** Gives up this process's hold. A Unix socket's file stays. */
  close(): void {
    this.handle.close();
  }
}

/**
 * libuv removes the name that it bound when the handle closes, although another process may still be
 * serving on it. So it binds a temporary name, and the socket gets its real one by a link.
 */
function bindPath(path: string): ServerHandle {
  const temporary = `${path}~`;
  if (fs.lstatSync(temporary, { ...ANY_FILE_TYPE, throwIfNoEntry: false })?.isSocket())
    fs.unlinkSync(temporary);
  const handle = handleOf(createHandle(temporary, -1, -1, undefined));
  try {
    // As with nginx, the directory's permissions decide who may use a Unix socket.
    fs.chmodSync(temporary, 0o666);
    fs.linkSync(temporary, path);
    fs.unlinkSync(temporary);
    return handle;
  } catch (error) {
    handle.close();
    throw error;
  }
}

function handleOf(result: ServerHandle | number): ServerHandle {
  if (typeof result === 'number') throw systemError('bind', result);
  return result;
}

/** libuv reports an address that is in use here, and not when it binds. */
function tcpAddressOf(handle: ServerHandle): ListenAddress {
  const bound: Partial<net.AddressInfo> = {};
  check('bind', handle.getsockname!(bound));
  return { host: bound.address!, port: bound.port! };
}

/** Node cannot ask a Unix socket for its name, but Linux lists it by inode. */
function unixAddressOf(fd: number): ListenAddress {
  const row = new RegExp(`^(?:\\S+ +){6}${fs.fstatSync(fd, ANY_FILE_TYPE).ino} (.+)$`, 'm');
  return { path: row.exec(unixSocketTable())?.[1] ?? `/dev/fd/${fd}` };
}

/** Whether a process has bound this path, and has not yet begun to listen. Only Linux can tell. */
export function isAwaitingListen(path: string): boolean {
  const [NO_FLAGS, UNCONNECTED] = ['00000000', '01'];
  return unixSocketTable()
    .split('\n')
    .some((row) => {
      const [, , , flags, , state] = row.split(/ +/);
      return row.endsWith(` ${path}~`) && flags === NO_FLAGS && state === UNCONNECTED;
    });
}

function unixSocketTable(): string {
  return fs.existsSync('/proc/net/unix') ? fs.readFileSync('/proc/net/unix', 'utf8') : '';
}
