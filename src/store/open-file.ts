import type { FilePages, ReadableFile } from '../http/reply.js';
import type { FileStatus } from '../native/file-calls.js';
import type { Eventual } from '../util/eventual.js';
import { monotonicMs, unixMs } from '../util/time.js';
import { CachedRanges, STAYS_CACHED_MS } from './cached-ranges.js';
import { FRESH_MS, type CacheEntry } from './file-cache.js';

/** What an open file needs of its disk. A method that gives no promise does not wait. */
export interface FileDevice {
  /** Whether the file system is local. If it is not, `statusOf` and `statusAt` return undefined. */
  readonly isLocal: boolean;
  readonly sendsFiles: boolean;
  statusOf(fd: number): FileStatus | undefined;
  /** For a path that is open or was used a moment ago, and so is in the kernel's cache. */
  statusAt(path: string): FileStatus | undefined;
  /** Whether all `length` bytes could be read. */
  readNow(fd: number, into: Buffer, start: number, length: number, position: number): boolean;
  read(fd: number, path: string, into: Buffer, position: number): Promise<number>;
  pageIn(fd: number, position: number, length: number): Promise<boolean>;
  sendfile(socket: number, fd: number, position: number, length: number): number;
  close(fd: number, wasJustChecked: boolean): void;
}

/** File times can be as coarse as this, so a file younger than it may change again without its status showing it. */
const TIMESTAMP_GRAIN_MS = 2000;
const JUST_CHECKED_MS = 50;
/** The kernel reads and evicts pages in runs, so one byte in this many is enough to test a range. */
const PROBE_GAP_BYTES = 256 * 1024;

const oneByte = Buffer.allocUnsafeSlow(1);
const cachedRanges = new CachedRanges();

/** A reference-counted descriptor. Whoever opens it has the first reference, and the last `release` closes it. */
export class OpenFile implements ReadableFile, FilePages, CacheEntry {
  #holders = 1;
  /** Whether any later change is sure to show in the status. */
  readonly isSettled: boolean;

  constructor(
    readonly disk: FileDevice,
    readonly path: string,
    private readonly fd: number,
    readonly status: FileStatus,
    /** By `monotonicMs`. The path named this file, with this status, no earlier than this. */
    public checkedAt: number,
  ) {
    this.isSettled = unixMs() - status.ctimeMs > TIMESTAMP_GRAIN_MS;
  }

  get key(): string {
    return this.path;
  }

  get pages(): FilePages | undefined {
    return this.disk.sendsFiles ? this : undefined;
  }

  /** Whether the path is known to still name this file, unchanged. This works even after the descriptor has closed. */
  confirm(now: number): boolean {
    if (now - this.checkedAt < FRESH_MS) return true;
    if (this.#holders === 0 && now - this.checkedAt > STAYS_CACHED_MS) return false;
    if (!this.isSameVersion(this.disk.statusAt(this.path))) return false;
    this.checkedAt = Math.floor(now);
    return true;
  }

  isSameVersion(status: FileStatus | undefined): boolean {
    return this.isSettled && this.#hasStatus(status);
  }

  /** Checks by descriptor, which is cheaper than by path. It detects a write, a rename and a deletion. */
  isUnchanged(): boolean {
    return this.#hasStatus(this.disk.statusOf(this.fd));
  }

  readNow(into: Buffer, start: number, length: number, position: number): boolean {
    if (!this.disk.readNow(this.fd, into, start, length, position)) return false;
    // A file that is read whole for its CRC is sent next.
    if (length === this.status.size) cachedRanges.set(this.status, 0, length, monotonicMs());
    return true;
  }

  read(into: Buffer, position: number): Eventual<number> {
    const { disk, fd } = this;
    return disk.readNow(fd, into, 0, into.length, position)
      ? into.length
      : disk.read(fd, this.path, into, position);
  }

  isCached(position: number, length: number): boolean {
    const end = position + length;
    const now = monotonicMs();
    const isKnown = cachedRanges.has(this.status, position, end, now);
    // Readahead goes forwards, so in a short range it is enough to test the last byte.
    const first = length <= PROBE_GAP_BYTES ? end - 1 : position;
    for (let probe = first; !isKnown && probe < end - 1 + PROBE_GAP_BYTES; probe += PROBE_GAP_BYTES) {
      if (!this.disk.readNow(this.fd, oneByte, 0, 1, Math.min(probe, end - 1))) return false;
    }
    // The caller is about to send these pages, which keeps them cached.
    cachedRanges.set(this.status, position, end, now);
    return true;
  }

  async pageIn(position: number, length: number): Promise<boolean> {
    if (!(await this.disk.pageIn(this.fd, position, length))) return false;
    cachedRanges.set(this.status, position, position + length, monotonicMs());
    return true;
  }

  sendTo(socket: number, position: number, length: number): number {
    return this.disk.sendfile(socket, this.fd, position, length);
  }

  hold(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.disk.close(this.fd, monotonicMs() - this.checkedAt < JUST_CHECKED_MS);
  }

  #hasStatus(status: FileStatus | undefined): boolean {
    const { ino, size, ctimeMs, nlink } = this.status;
    return (
      status?.ctimeMs === ctimeMs && status.ino === ino && status.size === size && status.nlink === nlink
    );
  }
}
