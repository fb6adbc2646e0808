import fs from 'node:fs';
import { promisify } from 'node:util';
import { Refusal } from '../http/refusal.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Eventual } from '../util/eventual.js';
import { Gate } from '../util/gate.js';
import { OpenFile } from './open-file.js';

const open = promisify(fs.open);
const fstat = promisify(fs.fstat);
const read = promisify(fs.read);

// A link is followed by the store's own rules, and a FIFO must not hang the open.
const OPEN_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;

/** How many of libuv's threads one store path may hold, so that a hung disk leaves the rest to the others. */
export const THREADS_PER_DISK = 8;

/** The reads of one store path. */
export class Disk {
  readonly #gate: Gate;

  constructor(readonly storePath: string) {
    this.#gate = new Gate(
      { maxActive: THREADS_PER_DISK, maxWaiting: 10_000, maxWaitMs: 30_000 },
      () =>
        new Refusal('overloaded', `the disk of ${storePath} is not keeping up with reads`, {
          'Retry-After': '5',
        }),
    );
  }

  open(path: string): Eventual<OpenFile | 'absent' | 'link'> {
    const openedAt = performance.now();
    return this.#gate.run(async () => {
      let fd: number | undefined;
      try {
        fd = await open(path, OPEN_FLAGS);
        const stats = await fstat(fd);
        if (stats.isFile()) return new OpenFile(this, path, fd, stats, openedAt);
        fs.closeSync(fd);
        return 'absent';
      } catch (error) {
        if (fd !== undefined) fs.close(fd, () => {});
        const code = codeOf(error);
        if (code === 'ENOENT' || code === 'ENOTDIR') return 'absent';
        // The BSDs report a link as EMLINK.
        if (code === 'ELOOP' || code === 'EMLINK') return 'link';
        throw unreadable(path, error);
      }
    });
  }

  read(file: OpenFile, into: Buffer, position: number): Eventual<number> {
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
