// The few Linux calls that Node lacks, through koffi's prebuilt FFI. All of it is optional.
import fs from 'node:fs';
import os from 'node:os';
import { promisify } from 'node:util';
import { messageOf } from '../util/errors.js';

/** Calls that fail give a negative errno. None waits for a socket. */
export interface Kernel {
  /** Opens a file only if its whole path is in the kernel's cache (Linux 5.12). */
  openCached(path: string, flags: number): number;
  /** Fills `status` with the 256 bytes of a `struct statx`, which is the same on every processor. */
  stat(fd: number, status: Buffer): number;
  /** The same by path, not following a link. It waits for the disk unless the path was used a moment ago. */
  statPath(path: string, status: Buffer): number;
  close(fd: number): number;
  /** Reads only what is in the page cache (Linux 4.14). */
  readCached(fd: number, into: Buffer, position: number): number;
  /** Writes to a socket, and lets the kernel hold the bytes for a packet that more will fill. */
  sendMore(socket: number, bytes: Buffer): number;
  /** Blocks on the disk for pages that are not cached, so the caller looks first. */
  sendfile(socket: number, fd: number, position: number, length: number): number;
  /** Brings a range into the page cache, on another thread and with no copy. */
  pageIn(fd: number, position: number, length: number): Promise<number>;
}

export const { EAGAIN, ENOENT, EIO, EPIPE, ECONNRESET } = os.constants.errno;

const SYS_OPENAT2 = 437;
const AT_FDCWD = -100;
const AT_EMPTY_PATH = 0x1000;
const AT_SYMLINK_NOFOLLOW = 0x100;
const O_CLOEXEC = 0x80000;
const RESOLVE_CACHED = 0x20;
const STATX_BASIC_STATS = 0x7ff;
const RWF_NOWAIT = 0x8;
const MSG_MORE = 0x8000;

/** The kernel's calls, or the reason that they cannot be had. */
export type KernelAccess =
  { readonly kernel: Kernel } | { readonly kernel?: undefined; readonly whyNot: string };

let loaded: Promise<KernelAccess> | undefined;

export function loadKernel(wanted: boolean): Promise<KernelAccess> {
  if (!wanted) return Promise.resolve({ whyNot: 'edge.sendfile is false' });
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) {
    return Promise.resolve({ whyNot: 'it needs Linux on x64 or arm64' });
  }
  return (loaded ??= bind().then(
    (kernel) => ({ kernel }),
    (error: unknown) => ({
      whyNot: `the optional package koffi did not load: ${messageOf(error).split('\n')[0]}`,
    }),
  ));
}

type Call = ((...args: unknown[]) => number) & { async: (...args: unknown[]) => void };

interface Koffi {
  load(library: string): { func(name: string, result: string, parameters: unknown[]): Call };
  struct(members: Record<string, string>): unknown;
  pointer(type: unknown): unknown;
  errno(): number;
}

async function bind(): Promise<Kernel> {
  // Not a literal, so that the build does not need the package either.
  const optionalPackage = 'koffi';
  const { default: koffi } = (await import(optionalPackage)) as { default: Koffi };
  const libc = koffi.load('libc.so.6');
  const iovec = koffi.pointer(koffi.struct({ base: 'void *', length: 'size_t' }));
  const openat2 = libc.func('syscall', 'long', ['long', 'long', 'str', 'void *', 'size_t']);
  const statx = libc.func('statx', 'int', ['int', 'str', 'int', 'uint', 'void *']);
  const preadv2 = libc.func('preadv2', 'long', ['int', iovec, 'int', 'int64', 'int']);
  const close = libc.func('close', 'int', ['int']);
  const send = libc.func('send', 'long', ['int', 'void *', 'size_t', 'int']);
  const sendfile = libc.func('sendfile', 'long', ['int', 'int', 'void *', 'size_t']);
  const sendfileOnThread = promisify<number, number, BigInt64Array, number, number>(sendfile.async);

  const orErrno = (result: number): number => (result < 0 ? -koffi.errno() : result);
  const offsetOf = (position: number): BigInt64Array => BigInt64Array.of(BigInt(position));
  const openHow = Uint32Array.of(0, 0, 0, 0, RESOLVE_CACHED, 0);
  const nowhere = fs.openSync('/dev/null', 'w');
  return {
    openCached(path, flags) {
      openHow[0] = flags | O_CLOEXEC;
      return orErrno(openat2(SYS_OPENAT2, AT_FDCWD, path, openHow, openHow.byteLength));
    },
    stat: (fd, status) => orErrno(statx(fd, '', AT_EMPTY_PATH, STATX_BASIC_STATS, status)),
    statPath: (path, status) =>
      orErrno(statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, status)),
    close: (fd) => orErrno(close(fd)),
    readCached: (fd, base, position) =>
      orErrno(preadv2(fd, { base, length: base.length }, 1, position, RWF_NOWAIT)),
    sendMore: (socket, bytes) => orErrno(send(socket, bytes, bytes.length, MSG_MORE)),
    sendfile: (socket, fd, position, length) => orErrno(sendfile(socket, fd, offsetOf(position), length)),
    pageIn: (fd, position, length) => sendfileOnThread(nowhere, fd, offsetOf(position), length).then(orErrno),
  };
}
