import fs from 'node:fs';
import { performance } from 'node:perf_hooks';
import { getSystemErrorName, promisify } from 'node:util';
import { Refusal } from '../http/refusal.js';
import { EMFILE, ENFILE, ENOENT, isUnsupported } from '../native/errno.js';
import type { FileCalls, FileStatus } from '../native/file-calls.js';
import type { ThrottledLog } from '../observe/throttled-log.js';
import type { DescriptorWatch } from '../util/descriptors.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Eventual } from '../util/eventual.js';
import { Semaphore } from '../util/semaphore.js';
import { monotonicMs } from '../util/time.js';
import {
  describeAccess,
  ON_THREADS,
  OPEN_FLAGS,
  probeAccess,
  probeOpens,
  type DiskAccess,
} from './disk-access.js';
import { OpenFile, type FileDevice } from './open-file.js';
import { StallGuard } from './stall-guard.js';

const open = promisify(fs.open);
const fstat = promisify(fs.fstat);
const read = promisify(fs.read);

/** How many of libuv's threads one store path may hold, so that a hung disk leaves the rest to the others. */
const THREADS = { reads: 8, rechecks: 2 };
export const THREADS_PER_DISK = THREADS.reads + THREADS.rechecks;

type Opened = OpenFile | 'absent' | 'link';

/** What the disks of one process share. */
interface DiskTools {
  readonly calls: FileCalls;
  readonly log?: ThrottledLog;
  readonly descriptors?: DescriptorWatch;
}

/**
 * The reads of one store path. What the kernel has cached is taken on the event loop. Everything
 * else goes to a thread, so a slow disk delays only its own files.
 */
export class Disk implements FileDevice {
  readonly dataPath: string;
  access = ON_THREADS;
  readonly #calls: FileCalls;
  readonly #guard: StallGuard;
  readonly #semaphore: Semaphore;
  /** Checking a cached file must not queue behind the reads of cold ones. */
  readonly #recheckSemaphore: Semaphore;
  /** Set when the first file has been opened, since calls can be tried only on a file. */
  #probed: Promise<void> | undefined;
  #isProbed = false;
  /**
   * Set at the first miss before any file has been opened.
   * A new node has mostly misses, which should not each take a thread.
   */
  #probedOpens: Promise<void> | undefined;

  constructor(
    readonly storePath: string,
    private readonly tools: DiskTools,
  ) {
    const semaphoreOf = (maxActive: number): Semaphore =>
      new Semaphore(
        { maxActive, maxWaiting: 10_000, maxWaitMs: 30_000 },
        (why) =>
          new Refusal('overloaded', `the disk of ${storePath} is not keeping up: ${why}`, {
            'Retry-After': '5',
          }),
      );
    this.dataPath = `${storePath}/data`;
    this.#calls = tools.calls;
    this.#semaphore = semaphoreOf(THREADS.reads);
    this.#recheckSemaphore = semaphoreOf(THREADS.rechecks);
    this.#guard = new StallGuard(
      () => tools.calls.blocksRead(),
      (stalledMs) => {
        const message = `store path ${storePath} held up this worker for ${Math.round(stalledMs)} ms, and is read on threads while it is slow`;
        tools.log?.write('info', 'slow_disk', message);
      },
    );
  }

  get isLocal(): boolean {
    return this.access.opens !== 'threads';
  }

  get sendsFiles(): boolean {
    return this.access.sendfile;
  }

  open(path: string, isRecheck: boolean): Eventual<Opened> {
    const checkedAt = monotonicMs();
    return (
      this.#openNow(path, checkedAt) ??
      this.#onThread(
        () => this.#openOnThread(path, checkedAt),
        isRecheck ? this.#recheckSemaphore : this.#semaphore,
      )
    );
  }

  /** Undefined if the link has gone. */
  readLink(path: string): Promise<string | undefined> {
    return this.#onThread(() =>
      fs.promises.readlink(path).catch((error: unknown) => {
        if (codeOf(error) === 'ENOENT' || codeOf(error) === 'EINVAL') return undefined;
        throw unreadable(path, error);
      }),
    );
  }

  statusOf(fd: number): FileStatus | undefined {
    return this.isLocal ? this.#calls.statusOf(fd) : undefined;
  }

  statusAt(path: string): FileStatus | undefined {
    return this.isLocal ? this.#calls.statusAt(path) : undefined;
  }

  /** The last close of a deleted file frees its blocks, which can take long. */
  close(fd: number, wasJustChecked: boolean): void {
    if (this.isLocal && (wasJustChecked || this.#calls.statusOf(fd)?.nlink)) this.#calls.close(fd);
    else fs.close(fd, () => {});
  }

  readNow(fd: number, into: Buffer, start: number, length: number, position: number): boolean {
    if (length === 0) return true;
    if (this.access.reads === 'nowait') {
      const result = this.#calls.readCached(fd, into, start, length, position);
      if (!isUnsupported(result)) return result === length;
      this.#fallBack('preadv2', result, { reads: 'timed' });
    }
    if (!this.#mayWait(this.access.reads)) return false;
    const startedAt = performance.now();
    const result = this.#calls.read(fd, into, start, length, position);
    this.#guard.ended(startedAt);
    return result === length;
  }

  read(fd: number, path: string, into: Buffer, position: number): Promise<number> {
    return this.#onThread(async () => {
      let filled = 0;
      while (filled < into.length) {
        const { bytesRead } = await read(fd, into, filled, into.length - filled, position + filled).catch(
          (error: unknown) => Promise.reject(unreadable(path, error)),
        );
        if (bytesRead === 0) break;
        filled += bytesRead;
      }
      return filled;
    });
  }

  async pageIn(fd: number, position: number, length: number): Promise<boolean> {
    const result = await this.#onThread(() => this.#calls.pageIn(fd, position, length));
    if (isUnsupported(result)) this.#fallBack('sendfile', result, { sendfile: false });
    return result === length;
  }

  sendfile(socket: number, fd: number, position: number, length: number): number {
    const startedAt = this.access.reads === 'timed' ? performance.now() : undefined;
    const result = this.#calls.sendfile(socket, fd, position, length);
    if (startedAt !== undefined) this.#guard.ended(startedAt);
    if (isUnsupported(result)) this.#fallBack('sendfile', result, { sendfile: false });
    return result;
  }

  #mayWait(mode: DiskAccess['opens']): boolean {
    return mode === 'timed' && !this.#guard.isTripped;
  }

  /**
   * Opens on the event loop.
   * Returns undefined if a thread must do it, also after an unusual error, which the thread reports.
   */
  #openNow(path: string, checkedAt: number): Opened | undefined {
    let fd: number;
    if (this.access.opens === 'nowait') {
      fd = this.#calls.openCached(path, OPEN_FLAGS);
      if (isUnsupported(fd)) this.#fallBack('openat2', fd, { opens: 'timed' });
    } else if (this.#mayWait(this.access.opens)) {
      const startedAt = performance.now();
      fd = this.#calls.open(path, OPEN_FLAGS);
      this.#guard.ended(startedAt);
    } else {
      return undefined;
    }
    if (fd === -EMFILE || fd === -ENFILE) this.tools.descriptors?.ranOut();
    if (fd < 0) return fd === -ENOENT ? 'absent' : undefined;
    this.tools.descriptors?.opened(fd);
    const status = this.#isProbed && this.#calls.statusOf(fd);
    if (status) return new OpenFile(this, path, fd, status, checkedAt);
    this.#calls.close(fd);
    return undefined;
  }

  async #openOnThread(path: string, checkedAt: number): Promise<Opened> {
    let fd: number | undefined;
    try {
      fd = await open(path, OPEN_FLAGS);
      this.tools.descriptors?.opened(fd);
      const stats = await fstat(fd);
      if (!stats.isFile()) {
        fs.close(fd, () => {});
        return 'absent';
      }
      await (this.#probed ??= this.#probe(path, fd));
      const { ino, size, mtimeMs, ctimeMs, nlink } = stats;
      return new OpenFile(this, path, fd, { ino, size, mtimeMs, ctimeMs, nlink }, checkedAt);
    } catch (error) {
      if (fd !== undefined) fs.close(fd, () => {});
      const code = codeOf(error);
      if (code === 'ENOENT' && !this.#probed) await (this.#probedOpens ??= this.#probeOpens());
      if (code === 'ENOENT' || code === 'ENOTDIR') return 'absent';
      // The BSDs report a link as EMLINK.
      if (code === 'ELOOP' || code === 'EMLINK') return 'link';
      if (code === 'EMFILE' || code === 'ENFILE') this.tools.descriptors?.ranOut();
      throw unreadable(path, error);
    }
  }

  async #probe(path: string, fd: number): Promise<void> {
    try {
      this.access = await probeAccess(path, fd, this.#calls);
      this.#isProbed = true;
    } catch {
      // The file may have just been deleted. The next one is tried instead.
      this.#probed = undefined;
    }
  }

  async #probeOpens(): Promise<void> {
    const opens = await probeOpens(this.dataPath, this.#calls).catch(() => undefined);
    if (!opens) this.#probedOpens = undefined;
    else if (!this.#isProbed) this.access = { ...this.access, opens };
  }

  #fallBack(call: string, result: number, change: Partial<DiskAccess>): void {
    this.access = { ...this.access, ...change };
    const message = `store path ${this.storePath}: ${call} gave ${getSystemErrorName(result)}. From now on: ${describeAccess(this.access)}`;
    this.tools.log?.write('warn', 'disk_access', message);
  }

  #onThread<T>(task: () => Promise<T>, semaphore = this.#semaphore): Promise<T> {
    return semaphore.run(() => this.#guard.observe(task));
  }
}

/** One `Disk` for each store path. It outlives a reload, as do the threads that a hung disk holds. */
export class Disks {
  readonly #byPath = new Map<string, Disk>();

  constructor(private readonly tools: DiskTools) {}

  at(storePath: string): Disk {
    if (!this.#byPath.has(storePath)) this.#byPath.set(storePath, new Disk(storePath, this.tools));
    return this.#byPath.get(storePath)!;
  }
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
