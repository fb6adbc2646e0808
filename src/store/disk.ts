import fs from 'node:fs';
import { performance } from 'node:perf_hooks';
import { getSystemErrorName, promisify } from 'node:util';
import { Refusal } from '../http/refusal.js';
import { ENOENT, type Kernel } from '../native/kernel.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Eventual } from '../util/eventual.js';
import { Gate } from '../util/gate.js';
import { OpenFile, type FileStatus } from './open-file.js';

const open = promisify(fs.open);
const fstat = promisify(fs.fstat);
const read = promisify(fs.read);

// A link is followed by the store's own rules, and a FIFO must not hang the open.
const OPEN_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;

/** ext4, XFS, Btrfs, F2FS, ZFS, overlay and tmpfs. On NFS or FUSE, even a cached path is opened over the network. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x2fc12fc1, 0x794c7630, 0x01021994];

/** How many of libuv's threads one store path may hold, so that a hung disk leaves the rest to the others. */
const THREADS = { reads: 8, rechecks: 2 };
export const THREADS_PER_DISK = THREADS.reads + THREADS.rechecks;

const JUST_OPENED_MS = 50;

export type Opened = OpenFile | 'absent' | 'link';

/**
 * The reads of one store path. What the kernel has cached is taken on the event loop, by calls
 * that fail rather than wait. Everything else goes to a thread, so a slow disk delays only its own files.
 */
export class Disk {
  readonly #gate: Gate;
  /** Checking a cached file must not queue behind the reads of cold ones. */
  readonly #recheckGate: Gate;
  /** Known once a file has been opened. */
  #isLocal: boolean | undefined;

  constructor(
    readonly storePath: string,
    private readonly kernel: Kernel | undefined,
  ) {
    const gateOf = (maxActive: number): Gate =>
      new Gate(
        { maxActive, maxWaiting: 10_000, maxWaitMs: 30_000 },
        (why) =>
          new Refusal('overloaded', `the disk of ${storePath} is not keeping up: ${why}`, {
            'Retry-After': '5',
          }),
      );
    this.#gate = gateOf(THREADS.reads);
    this.#recheckGate = gateOf(THREADS.rechecks);
  }

  /** For a path that was looked up a moment ago, and so is still in the kernel's cache. */
  statusNow(path: string): FileStatus | undefined {
    return this.kernel && this.#isLocal ? regularFileStatus(this.kernel.statPath(path, statx)) : undefined;
  }

  /** The last close of a deleted file frees its blocks, which is worth a thread unless it was only just opened. */
  close({ fd, openedAt }: OpenFile): void {
    if (this.kernel && this.#isLocal && performance.now() - openedAt < JUST_OPENED_MS) this.kernel.close(fd);
    else fs.close(fd, () => {});
  }

  open(path: string, isRecheck: boolean): Eventual<Opened> {
    const openedAt = performance.now();
    return (
      this.#openNow(path, openedAt) ??
      (isRecheck ? this.#recheckGate : this.#gate).run(() => this.#openOnThread(path, openedAt))
    );
  }

  #openNow(path: string, openedAt: number): Opened | undefined {
    if (!this.kernel || !this.#isLocal) return undefined;
    const fd = this.kernel.openCached(path, OPEN_FLAGS);
    if (fd < 0) return fd === -ENOENT ? 'absent' : undefined;
    const status = regularFileStatus(this.kernel.stat(fd, statx));
    if (status) return new OpenFile(this, path, fd, status, openedAt);
    this.kernel.close(fd);
    return undefined;
  }

  async #openOnThread(path: string, openedAt: number): Promise<Opened> {
    let fd: number | undefined;
    try {
      fd = await open(path, OPEN_FLAGS);
      const stats = await fstat(fd);
      this.#isLocal ??= await fs.promises.statfs(path).then(
        ({ type }) => LOCAL_FILE_SYSTEMS.includes(type),
        () => undefined,
      );
      if (stats.isFile()) return new OpenFile(this, path, fd, stats, openedAt);
      fs.close(fd, () => {});
      return 'absent';
    } catch (error) {
      if (fd !== undefined) fs.close(fd, () => {});
      const code = codeOf(error);
      if (code === 'ENOENT' || code === 'ENOTDIR') return 'absent';
      // The BSDs report a link as EMLINK.
      if (code === 'ELOOP' || code === 'EMLINK') return 'link';
      throw unreadable(path, error);
    }
  }

  /** Whether all of `into` could be filled without waiting. */
  readNow({ fd }: OpenFile, into: Buffer, position: number): boolean {
    return into.length === 0 || this.kernel?.readCached(fd, into, position) === into.length;
  }

  read(file: OpenFile, into: Buffer, position: number): Eventual<number> {
    if (this.readNow(file, into, position)) return into.length;
    return this.#gate.run(async () => {
      let filled = 0;
      while (filled < into.length) {
        const { bytesRead } = await read(
          file.fd,
          into,
          filled,
          into.length - filled,
          position + filled,
        ).catch((error: unknown) => Promise.reject(unreadable(file.path, error)));
        if (bytesRead === 0) break;
        filled += bytesRead;
      }
      return filled;
    });
  }

  async pageIn({ fd, path }: OpenFile, position: number, length: number): Promise<number> {
    const result = await this.#gate.run(() => this.kernel!.pageIn(fd, position, length));
    if (result < 0) throw unreadable(path, new Error(getSystemErrorName(result)));
    return result;
  }

  /** Undefined if the link has gone. */
  readLink(path: string): Promise<string | undefined> {
    return this.#gate.run(() =>
      fs.promises.readlink(path).catch((error: unknown) => {
        if (codeOf(error) === 'ENOENT' || codeOf(error) === 'EINVAL') return undefined;
        throw unreadable(path, error);
      }),
    );
  }
}

const statx = Buffer.alloc(256);
const words = new Uint32Array(statx.buffer, statx.byteOffset, 64);
const u64At = (byte: number): number => words[byte / 4]! + (words[byte / 4 + 1]! | 0) * 2 ** 32;
/** Reckoned as Node does, so that both ways of opening a file give it the same validators. */
const millisecondsAt = (byte: number): number => u64At(byte) * 1000 + words[byte / 4 + 2]! / 1e6;

/** `fstatSync` would build a `Stats` with four dates. */
function regularFileStatus(result: number): FileStatus | undefined {
  if (result < 0 || (statx.readUInt16LE(28) & fs.constants.S_IFMT) !== fs.constants.S_IFREG) return undefined;
  return { ino: u64At(32), size: u64At(40), ctimeMs: millisecondsAt(96), mtimeMs: millisecondsAt(112) };
}

function unreadable(path: string, error: unknown): Refusal {
  const code = codeOf(error);
  if (code === 'EMFILE' || code === 'ENFILE') {
    const message = `cannot open ${path}: ${code}, out of file descriptors; raise the limit (ulimit -n, LimitNOFILE)`;
    return new Refusal('overloaded', message, { 'Retry-After': '1' });
  }
  const advice =
    code === 'EACCES' ? `; user ${process.getuid?.()} must be able to read the daemon's files` : '';
  return new Refusal('unreadable', `cannot read ${path}: ${messageOf(error).split(',')[0]}${advice}`);
}
