import fs from 'node:fs';
import { setLong, type Libc } from './libc.js';

/** As much of a file's status as tells whether it has changed. */
export interface FileStatus {
  readonly ino: number;
  readonly size: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
  /** 0 once the file has been deleted. */
  readonly nlink: number;
}

/** A method that returns a number returns a negative errno if it fails. */
export interface FileCalls {
  open(path: string, flags: number): number;
  /** Fails with EAGAIN unless the whole path is in the kernel's cache (Linux 5.12). */
  openCached(path: string, flags: number): number;
  /** Undefined for anything but a regular file. */
  statusOf(fd: number): FileStatus | undefined;
  /** The same by path, not following a link. */
  statusAt(path: string): FileStatus | undefined;
  close(fd: number): void;
  /** Reads `length` bytes into `into` at `start`, which must have room for them. */
  read(fd: number, into: Buffer, start: number, length: number, position: number): number;
  /** Reads only what is in the page cache (Linux 4.14). */
  readCached(fd: number, into: Buffer, start: number, length: number, position: number): number;
  /** Never waits for the socket, but waits for pages that are not cached. */
  sendfile(socket: number, fd: number, position: number, length: number): number;
  /** Brings a range into the page cache, on another thread and with no copy. */
  pageIn(fd: number, position: number, length: number): Promise<number>;
  /** How many blocks the calling thread has had read from disks. */
  blocksRead(): number;
}

// These calls are made by number. An old glibc has no wrappers for them, and a new one hides a kernel's lack of them.
const { SYS, STAT } =
  process.arch === 'x64'
    ? { SYS: { fstat: 5, fstatat: 262, preadv2: 327, openat2: 437 }, STAT: { mode: 24, nlink: 16 } }
    : { SYS: { fstat: 80, fstatat: 79, preadv2: 286, openat2: 437 }, STAT: { mode: 16, nlink: 20 } };
/** The byte offsets in `struct stat` that x64 and arm64 share. */
const [STAT_INO, STAT_SIZE, STAT_MTIME, STAT_CTIME] = [8, 48, 88, 104];
const RUSAGE_INBLOCK = 88;

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const O_CLOEXEC = 0x80000;
const RESOLVE_CACHED = 0x20;
const RWF_NOWAIT = 0x8;
const RUSAGE_THREAD = 1;

/** Each call's `struct` is written here and read back at once. */
const words = new Uint32Array(new ArrayBuffer(256));

const longAt = (byte: number): number => words[byte / 4]! + (words[byte / 4 + 1]! | 0) * 2 ** 32;
/** Computed as Node does, so that both ways of opening a file give it the same validators. */
const millisecondsAt = (byte: number): number => longAt(byte) * 1000 + words[byte / 4 + 2]! / 1e6;

function readStatus(result: number): FileStatus | undefined {
  if (result < 0 || (words[STAT.mode / 4]! & fs.constants.S_IFMT) !== fs.constants.S_IFREG) return undefined;
  return {
    ino: longAt(STAT_INO),
    size: longAt(STAT_SIZE),
    mtimeMs: millisecondsAt(STAT_MTIME),
    ctimeMs: millisecondsAt(STAT_CTIME),
    nlink: words[STAT.nlink / 4]!,
  };
}

export function bindFileCalls(libc: Libc): FileCalls {
  const { orErrno, addressOf, addressIn } = libc;
  const open = libc.bind('open', 'int', ['str', 'int']);
  const openat2 = libc.bind('syscall', 'long', ['long', 'long', 'str', 'uintptr_t', 'size_t']);
  const fstat = libc.bind('syscall', 'long', ['long', 'long', 'uintptr_t']);
  const fstatat = libc.bind('syscall', 'long', ['long', 'long', 'str', 'uintptr_t', 'long']);
  const close = libc.bind('close', 'int', ['int']);
  const pread = libc.bind('pread', 'long', ['int', 'uintptr_t', 'size_t', 'long']);
  const preadv2 = libc.bind('syscall', 'long', ['long', 'long', 'uintptr_t', 'long', 'long', 'long', 'long']);
  const sendfile = libc.bind('sendfile', 'long', ['int', 'int', 'uintptr_t', 'size_t']);
  const sendfileOnThread = libc.bindOnThread('sendfile', 'long', ['int', 'int', 'void *', 'size_t']);
  const getrusage = libc.bind('getrusage', 'int', ['int', 'uintptr_t']);
  const struct = addressOf(words);
  const devNull = fs.openSync('/dev/null', 'w');

  return {
    open: (path, flags) => orErrno(open(path, flags | O_CLOEXEC)),
    openCached(path, flags) {
      setLong(words, 0, flags | O_CLOEXEC);
      setLong(words, 1, 0);
      setLong(words, 2, RESOLVE_CACHED);
      return orErrno(openat2(SYS.openat2, AT_FDCWD, path, struct, 24));
    },
    statusOf: (fd) => readStatus(fstat(SYS.fstat, fd, struct)),
    statusAt: (path) => readStatus(fstatat(SYS.fstatat, AT_FDCWD, path, struct, AT_SYMLINK_NOFOLLOW)),
    close: (fd) => void close(fd),
    read: (fd, into, start, length, position) =>
      orErrno(pread(fd, addressIn(into, start, length), length, position)),
    readCached(fd, into, start, length, position) {
      setLong(words, 0, addressIn(into, start, length));
      setLong(words, 1, length);
      return orErrno(preadv2(SYS.preadv2, fd, struct, 1, position, 0, RWF_NOWAIT));
    },
    sendfile(socket, fd, position, length) {
      setLong(words, 0, position);
      return orErrno(sendfile(socket, fd, struct, length));
    },
    pageIn(fd, position, length) {
      const offset = Buffer.allocUnsafe(8);
      offset.writeBigInt64LE(BigInt(position));
      // The thread writes to `offset`, which must therefore outlive the call.
      return sendfileOnThread(devNull, fd, offset, length).finally(() => offset.fill(0));
    },
    blocksRead: () => (getrusage(RUSAGE_THREAD, struct) < 0 ? 0 : longAt(RUSAGE_INBLOCK)),
  };
}
