// FastDFS must be told a file's size before its first byte, so bytes of unknown length wait here.
import { randomUUID } from 'node:crypto';
import fs, { type FileHandle } from 'node:fs/promises';
import path from 'node:path';
import type { ApiRules } from '../../config/opt-in/api.js';
import { ExplainedRefusal } from '../../http/refusal.js';
import { isDiskFull } from '../../util/files.js';
import type { Content } from '../backend/backend.js';
import { readBlocks } from './read-blocks.js';

/** The size of one write to disk. A request holds up to two in memory: the one being written, and the next. */
const MEMORY_BYTES = 512 * 1024;
const MEMORY_CHUNKS = 1024;
/** A request measures the other requests' files in the directory each time it has written this many bytes. */
const RECOUNT_BYTES = 16 * 1024 * 1024;

/** Removes what a crash left. Another worker loses nothing by this, since it has its files open. */
export async function clearStaging(rules: ApiRules): Promise<void> {
  const directory = directoryOf(rules);
  await fs.mkdir(directory, { recursive: true, mode: 0o700 });
  for (const name of await fs.readdir(directory)) await fs.rm(path.join(directory, name), { force: true });
}

/** The bytes of one request, end to end: the earlier ones in a file if there are many, and the rest in memory. */
export class Staging {
  readonly #directory: string;
  /** For all files in the directory together. */
  readonly #maxBytes: number;
  readonly #path: string;
  #file: FileHandle | undefined;
  #written = 0;
  /** The last write, which goes on while more arrives. `#written` counts it already. */
  #writing: Promise<void> | undefined;
  #held: Buffer[] = [];
  #size = 0;
  #othersBytes = 0;
  #recountAt = 0;

  constructor(rules: ApiRules) {
    this.#directory = directoryOf(rules);
    this.#maxBytes = rules.spoolBytes;
    this.#path = path.join(this.#directory, randomUUID());
  }

  /** `checkSize` is told the size so far, and throws to stop. The content is valid until `close`. */
  async add(bytes: AsyncIterable<Buffer>, checkSize: (size: number) => void): Promise<Content> {
    const start = this.#size;
    for await (const chunk of bytes) {
      checkSize((this.#size += chunk.length) - start);
      this.#held.push(chunk);
      if (this.#size - this.#written > MEMORY_BYTES) await this.#spill();
      else if (this.#held.length > MEMORY_CHUNKS) this.#held = [Buffer.concat(this.#held)];
    }
    await this.#writing;
    return { size: this.#size - start, bytes: this.#read(start, this.#size) };
  }

  async close(): Promise<void> {
    await this.#writing?.catch(() => {});
    if (!this.#file) return;
    await this.#file.close();
    await fs.rm(this.#path, { force: true });
  }

  async #spill(): Promise<void> {
    if (this.#size >= this.#recountAt) {
      this.#othersBytes = await this.#countOthers();
      this.#recountAt = this.#size + Math.min(RECOUNT_BYTES, this.#maxBytes / 64);
    }
    if (this.#othersBytes + this.#size > this.#maxBytes)
      throw new ExplainedRefusal(
        'no_space',
        `uploads under way would pass ${this.#maxBytes} bytes (edge.api.spool_size)`,
      );
    await this.#writing;
    this.#writing = this.#write(this.#held, this.#size - this.#written);
    // A failure is thrown when `#writing` is next awaited.
    this.#writing.catch(() => {});
    this.#written = this.#size;
    this.#held = [];
  }

  async #write(chunks: Buffer[], length: number): Promise<void> {
    try {
      this.#file ??= await fs.open(this.#path, 'wx+', 0o600);
      const { bytesWritten } = await this.#file.writev(chunks);
      // A write that fills the disk comes up short, and only the next one fails.
      if (bytesWritten < length) await this.#file.writeFile(Buffer.concat(chunks).subarray(bytesWritten));
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      throw new ExplainedRefusal('no_space', 'the disk of edge.api.directory is full');
    }
  }

  async #countOthers(): Promise<number> {
    const files = (await fs.readdir(this.#directory)).map((name) => path.join(this.#directory, name));
    const stats = await Promise.allSettled(
      files.filter((file) => file !== this.#path).map((file) => fs.stat(file)),
    );
    return stats.reduce((sum, stat) => sum + (stat.status === 'fulfilled' ? stat.value.size : 0), 0);
  }

  async *#read(start: number, end: number): AsyncIterable<Buffer> {
    let position = start;
    const endInFile = Math.min(end, this.#written);
    if (start < endInFile) {
      for await (const block of readBlocks(this.#file!, start, endInFile)) {
        position += block.length;
        yield block;
      }
      if (position < endInFile) throw new Error(`${this.#path} has shrunk`);
    }
    if (position === end) return;
    if (this.#held.length > 1) this.#held = [Buffer.concat(this.#held)];
    yield this.#held[0]!.subarray(position - this.#written, end - this.#written);
  }
}

function directoryOf(rules: ApiRules): string {
  return path.join(rules.directory, 'incoming');
}
