import { hash, randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { LRUCache } from 'lru-cache';
import { unlessMissing } from '../util/files.js';
import { formatNamed, type Picture } from './formats.js';
import { CLIENT_SHARE } from './memory-cache.js';

/** The version of the file format, and the name of its subdirectory. A file is a line of `FORMAT MD5`, then the picture. */
const VERSION = 'v1';
const FIRST_LINE = /^([a-z]+) ([\da-f]{32})\n/;
const FIRST_LINE_BYTES = 40;

/** Only names like these are ever deleted, in case the directory is shared by mistake. */
const OUR_DIRECTORY = /^[\da-f]{2}$/;
const OUR_FILE = /^[\da-f]{64}(?:\.[\da-f-]+)?$/;

/**
 * A sweep deletes files until this share of the limit is used. Each worker may fill its part of the rest, and
 * then sweeps.
 */
const SHARE_KEPT = 0.75;
const BLOCK_BYTES = 4096;

/** What a client adds beyond its daily quota is dated this far back, so that a sweep drops it before anything else. */
const BACKDATE_MS = 10 * 365 * 86_400_000;
const QUOTA_PERIOD_MS = 86_400_000;
const MAX_CLIENTS = 16_384;

/** Thumbnails in a directory that all workers share, with no index and no lock, so any file may vanish at any time. */
export class DiskCache {
  readonly #root: string;
  readonly #bytesPerSweep: number;
  readonly #quota: number;
  /** By client: the bytes of its quota that it has used. */
  readonly #used = new LRUCache<string, number>({
    max: MAX_CLIENTS,
    ttl: QUOTA_PERIOD_MS,
    noUpdateTTL: true,
  });
  /** What this worker may write before its next sweep. It starts at 0, since the directory may already be full. */
  #bytesLeft = 0;
  #sweeping: Promise<void> | undefined;

  constructor(
    directory: string,
    private readonly maxBytes: number,
    workers: number,
  ) {
    this.#root = path.join(directory, VERSION);
    this.#bytesPerSweep = (maxBytes * (1 - SHARE_KEPT)) / workers;
    this.#quota = (maxBytes * CLIENT_SHARE) / workers;
  }

  /** Here and in `set`, a call with no `client` counts towards nobody's quota. */
  async get(key: string, client?: string): Promise<Picture | undefined> {
    const file = this.#pathOf(key);
    const content = await unlessMissing(fs.readFile(file));
    if (!content) return undefined;
    const [line = '', name = '', md5] =
      FIRST_LINE.exec(content.toString('latin1', 0, FIRST_LINE_BYTES)) ?? [];
    const [format, bytes] = [formatNamed(name), content.subarray(line.length)];
    // Files are not synced, so a power cut can leave a broken one.
    if (!format || hash('md5', bytes) !== md5) return undefined;
    // A read makes a file recent again. For a backdated file that counts towards the quota, or reading it
    // would bypass the quota.
    const status = client === undefined ? undefined : await unlessMissing(fs.stat(file));
    const isBackdated = status && status.mtimeMs < Date.now() - BACKDATE_MS / 2;
    const date = this.#dateFor(isBackdated ? client : undefined, onDisk(content.length));
    await unlessMissing(fs.utimes(file, date, date));
    return { format, bytes };
  }

  /** A picture that is larger than a worker may write between sweeps is not kept. */
  async set(key: string, { format, bytes }: Picture, client?: string): Promise<void> {
    const cost = onDisk(bytes.length + FIRST_LINE_BYTES);
    if (cost > this.#bytesPerSweep) return;
    if (cost > this.#bytesLeft) {
      // Pictures that come during a sweep are dropped, so that they do not pile up in memory.
      if (this.#sweeping) return;
      await (this.#sweeping = this.#sweep().finally(() => (this.#sweeping = undefined)));
    }
    this.#bytesLeft -= cost;

    const file = this.#pathOf(key);
    const temporary = `${file}.${randomUUID()}`;
    try {
      // Thumbnails of protected files are for this user alone.
      await fs.mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
      await fs.writeFile(temporary, [`${format} ${hash('md5', bytes)}\n`, bytes], { mode: 0o600 });
      await fs.rename(temporary, file);
      const date = this.#dateFor(client, cost);
      await unlessMissing(fs.utimes(file, date, date));
    } catch (error) {
      await fs.rm(temporary, { force: true });
      throw error;
    }
  }

  /**
   * Charges `cost` to the client's quota and gives the present time. If the quota is used up, it gives a date
   * in the past.
   */
  #dateFor(client: string | undefined, cost: number): Date {
    if (client !== undefined) {
      const used = (this.#used.get(client) ?? 0) + cost;
      if (used > this.#quota) return new Date(Date.now() - BACKDATE_MS);
      this.#used.set(client, used);
    }
    return new Date();
  }

  #pathOf(key: string): string {
    const name = hash('sha256', key);
    return path.join(this.#root, name.slice(0, 2), name);
  }

  /** Deletes the least recently read files. It lists them twice, so that it holds totals by date and not every name. */
  async #sweep(): Promise<void> {
    this.#bytesLeft = 0;
    const bytesBySecond = new Map<number, number>();
    let excess = -this.maxBytes * SHARE_KEPT;
    for await (const { second, cost } of this.#files()) {
      bytesBySecond.set(second, (bytesBySecond.get(second) ?? 0) + cost);
      excess += cost;
    }

    // Every file older than the second `last` is deleted, and so are `excess` bytes of the files from that second.
    let last = -Infinity;
    for (const [second, bytes] of excess > 0 ? [...bytesBySecond].sort(([a], [b]) => a - b) : []) {
      last = second;
      if (bytes >= excess) break;
      excess -= bytes;
    }
    for await (const { file, second, cost } of excess > 0 ? this.#files() : []) {
      if (second > last || (second === last && excess <= 0)) continue;
      if (second === last) excess -= cost;
      await fs.rm(file, { force: true });
    }
    this.#bytesLeft = this.#bytesPerSweep;
  }

  async *#files(): AsyncIterable<{ file: string; second: number; cost: number }> {
    const list = async (directory: string, ours: RegExp): Promise<string[]> =>
      ((await unlessMissing(fs.readdir(directory))) ?? [])
        .filter((name) => ours.test(name))
        .map((name) => path.join(directory, name));
    for (const directory of await list(this.#root, OUR_DIRECTORY)) {
      for (const file of await list(directory, OUR_FILE)) {
        const status = await unlessMissing(fs.lstat(file));
        if (status) yield { file, second: Math.floor(status.mtimeMs / 1000), cost: onDisk(status.size) };
      }
    }
  }
}

function onDisk(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
}
