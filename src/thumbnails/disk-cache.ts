import { hash, randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { unlessMissing } from '../util/files.js';
import { formatNamed } from './formats.js';
import type { Picture } from './resize.js';

/** The directory names the version of the format, which is a line of `FORMAT MD5` and then the picture. */
const VERSION = 'v1';
const FIRST_LINE = /^([a-z]+) ([\da-f]{32})\n/;
const FIRST_LINE_BYTES = 40;

/** Nothing else is ever deleted, in case the directory is shared by mistake. */
const OUR_DIRECTORY = /^[\da-f]{2}$/;
const OUR_FILE = /^[\da-f]{64}(?:\.[\da-f-]+)?$/;

/** What a sweep leaves. The workers share the rest, and each sweeps again when it has written its part. */
const SHARE_KEPT = 0.75;
const BLOCK_BYTES = 4096;

/** Thumbnails in a directory that all workers share, with no index and no lock, so any file may vanish at any time. */
export class DiskCache {
  readonly #root: string;
  readonly #allowance: number;
  /** What this worker may still write. It starts with a sweep, since nobody knows what is there. */
  #room = 0;
  #sweeping: Promise<void> | undefined;

  constructor(
    directory: string,
    private readonly maxBytes: number,
    workers: number,
  ) {
    this.#root = path.join(directory, VERSION);
    this.#allowance = (maxBytes * (1 - SHARE_KEPT)) / workers;
  }

  async get(key: string): Promise<Picture | undefined> {
    const file = this.#pathOf(key);
    const content = await unlessMissing(fs.readFile(file));
    if (!content) return undefined;
    const [line = '', name = '', md5] =
      FIRST_LINE.exec(content.toString('latin1', 0, FIRST_LINE_BYTES)) ?? [];
    const [format, bytes] = [formatNamed(name), content.subarray(line.length)];
    // Files are not synced, so a power cut can leave a broken one.
    if (!format || hash('md5', bytes) !== md5) return undefined;
    const now = new Date();
    await unlessMissing(fs.utimes(file, now, now));
    return { format, bytes };
  }

  /** A picture larger than a worker's part is not kept. */
  async set(key: string, { format, bytes }: Picture): Promise<void> {
    const cost = onDisk(bytes.length + FIRST_LINE_BYTES);
    if (cost > this.#allowance) return;
    if (cost > this.#room) {
      // Only one waits, so that a long sweep does not pile pictures up in memory.
      if (this.#sweeping) return;
      await (this.#sweeping = this.#sweep().finally(() => (this.#sweeping = undefined)));
    }
    this.#room -= cost;

    const file = this.#pathOf(key);
    const temporary = `${file}.${randomUUID()}`;
    try {
      // Thumbnails of protected files are for this user alone.
      await fs.mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
      await fs.writeFile(temporary, [`${format} ${hash('md5', bytes)}\n`, bytes], { mode: 0o600 });
      await fs.rename(temporary, file);
    } catch (error) {
      await fs.rm(temporary, { force: true });
      throw error;
    }
  }

  #pathOf(key: string): string {
    const name = hash('sha256', key);
    return path.join(this.#root, name.slice(0, 2), name);
  }

  /** It goes through the files twice, so as to hold one number a second in memory and not one name a file. */
  async #sweep(): Promise<void> {
    this.#room = 0;
    const bytesBySecond = new Map<number, number>();
    let excess = -this.maxBytes * SHARE_KEPT;
    for await (const { second, cost } of this.#files()) {
      bytesBySecond.set(second, (bytesBySecond.get(second) ?? 0) + cost);
      excess += cost;
    }

    // All that is older than `last` goes, and `excess` bytes of that second.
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
    this.#room = this.#allowance;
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
