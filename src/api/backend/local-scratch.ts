import { createHash, randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal } from '../../http/refusal.js';
import { codeOf } from '../../util/errors.js';
import { isDiskFull } from '../../util/files.js';
import { makeDirectory } from './local-files.js';

/** Process ids mean something only on one host, or in one container. */
const HOST = createHash('sha256').update(os.hostname()).digest('hex').slice(0, 8);
const LOCK_ENDING = '.lock';

/** Age decides when the process id cannot, because it is another host's or has been reused. */
const ABANDONED_AFTER_MS = { file: 6 * 3600_000, lock: 30_000 };
const LOCK_HEARTBEAT_MS = 5000;
const MAX_LOCK_WAIT_MS = 60_000;
const MAX_LOCK_PAUSE_MS = 50;

/**
 * A directory of temporary files and locks that several processes share. Each is named after the process
 * that made it.
 */
export class Scratch {
  readonly #directory: string;

  /** `directory` is made when it is needed, but its parent must exist. */
  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Writes a temporary file through to the disk for `use`, and removes it afterwards unless that has moved it. */
  async withFile<T>(bytes: Buffer | AsyncIterable<Buffer>, use: (file: string) => Promise<T>): Promise<T> {
    const file = await this.#newPath();
    try {
      const handle = await fs.open(file, 'wx');
      try {
        await fs.writeFile(handle, bytes);
        await handle.sync();
      } finally {
        await handle.close();
      }
      return await use(file);
    } finally {
      await fs.rm(file, { force: true });
    }
  }

  /**
   * Node has no `flock`. A lock is a directory with one entry, which names its holder, and is taken by renaming
   * such a directory into place: that succeeds only over nothing or over an empty one. Removing a dead holder's
   * entry can therefore never break the lock of a live one.
   */
  async withLock<T>(name: string, task: () => Promise<T>): Promise<T> {
    const claim = await this.#newPath();
    const lock = path.join(this.#directory, name + LOCK_ENDING);
    const holder = path.basename(claim);
    let entry = path.join(claim, holder);
    const heartbeat = setInterval(() => void touch(entry), LOCK_HEARTBEAT_MS).unref();
    try {
      await fs.mkdir(entry, { recursive: true });
      await take(claim, lock);
      entry = path.join(lock, holder);
      return await task();
    } finally {
      clearInterval(heartbeat);
      await fs.rmdir(entry).catch(() => {});
      await fs.rmdir(path.dirname(entry)).catch(() => {});
    }
  }

  /** Runs `task` without the lock if the disk is too full to make one, so that files can still be deleted. */
  withLockIfRoom<T>(name: string, task: () => Promise<T>): Promise<T> {
    return this.withLock(name, task).catch((error: unknown) => {
      if (isDiskFull(error)) return task();
      throw error;
    });
  }

  /** Removes what crashed processes left. What it cannot remove waits for the next sweep. */
  async sweep(): Promise<void> {
    for (const entry of await entriesOf(this.#directory)) {
      if (entry.endsWith(LOCK_ENDING)) await breakIfAbandoned(entry);
      else await removeIfAbandoned(entry, ABANDONED_AFTER_MS.file);
    }
  }

  async #newPath(): Promise<string> {
    // Not recursive: if the parent has gone, its disk is not mounted, and files must not land on the one beneath.
    await makeDirectory(this.#directory);
    return path.join(this.#directory, `${HOST}.${process.pid}.${randomUUID()}`);
  }
}

async function take(claim: string, lock: string): Promise<void> {
  const deadline = Date.now() + MAX_LOCK_WAIT_MS;
  for (let pauseMs = 2; Date.now() < deadline; pauseMs = Math.min(2 * pauseMs, MAX_LOCK_PAUSE_MS)) {
    try {
      return await fs.rename(claim, lock);
    } catch (error) {
      if (codeOf(error) !== 'ENOTEMPTY' && codeOf(error) !== 'EEXIST') throw error;
    }
    await breakIfAbandoned(lock);
    await sleep(Math.random() * pauseMs);
  }
  throw new Refusal('overloaded', `${lock} was not free in ${MAX_LOCK_WAIT_MS} ms`, { 'Retry-After': '5' });
}

async function breakIfAbandoned(lock: string): Promise<void> {
  for (const entry of await entriesOf(lock)) await removeIfAbandoned(entry, ABANDONED_AFTER_MS.lock);
  await fs.rmdir(lock).catch(() => {});
}

async function removeIfAbandoned(entry: string, maxAgeMs: number): Promise<void> {
  const [host, pid] = path.basename(entry).split('.');
  try {
    const isDead = host === HOST && !isRunning(Number(pid));
    if (isDead || Date.now() - (await fs.lstat(entry)).mtimeMs > maxAgeMs)
      await fs.rm(entry, { recursive: true });
  } catch {
    // Another process has removed it first.
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

async function entriesOf(directory: string): Promise<string[]> {
  const names = await fs.readdir(directory).catch(() => []);
  return names.map((name) => path.join(directory, name));
}

function touch(entry: string): Promise<void> {
  return fs.utimes(entry, new Date(), new Date()).catch(() => {});
}
