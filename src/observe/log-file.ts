import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codeOf } from '../util/errors.js';

const write = promisify(fs.write);

const STDERR = 2;
const MAX_BUFFERED_BYTES = 4 * 1024 * 1024;
const RETRY_MS = 50;
/** The most that a pipe takes in one piece, so that the lines of several workers do not interleave. */
const PIPE_BUF = 4096;

/**
 * Appends lines to a file or to standard error, off the event loop. A full disk, a closed pipe or
 * a reader that has stopped costs log lines, and never a request.
 */
export class LogFile {
  readonly #fd: number;
  readonly #batchBytes: number;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #writing: Promise<void> | undefined;

  /** @throws if `path` cannot be opened. */
  constructor(private readonly path: string | undefined) {
    this.#fd = path === undefined ? STDERR : fs.openSync(path, 'a', 0o640);
    this.#batchBytes = fs.fstatSync(this.#fd).isFile() ? 256 * 1024 : PIPE_BUF;
  }

  write(line: string): void {
    if (this.#queuedBytes > MAX_BUFFERED_BYTES) return;
    const bytes = Buffer.from(line);
    this.#queue.push(bytes);
    this.#queuedBytes += bytes.length;
    this.#writing ??= this.#writeQueue();
  }

  /** Waits briefly for the last lines. */
  async close(): Promise<void> {
    const flushed = await Promise.race([this.#writing, sleep(1000, false, { ref: false })]);
    this.#queue = [];
    this.#queuedBytes = Infinity;
    if (flushed !== false && this.path !== undefined) fs.closeSync(this.#fd);
  }

  async #writeQueue(): Promise<void> {
    while (this.#queue.length > 0) {
      let batch = this.#takeBatch();
      while (batch.length > 0) {
        try {
          batch = batch.subarray((await write(this.#fd, batch)).bytesWritten);
        } catch (error) {
          if (codeOf(error) !== 'EAGAIN') break;
          await sleep(RETRY_MS, undefined, { ref: false });
        }
      }
    }
    this.#writing = undefined;
  }

  #takeBatch(): Buffer {
    let [count, bytes] = [0, 0];
    for (const line of this.#queue) {
      if (count > 0 && bytes + line.length > this.#batchBytes) break;
      bytes += line.length;
      count++;
    }
    this.#queuedBytes -= bytes;
    return Buffer.concat(this.#queue.splice(0, count), bytes);
  }
}
