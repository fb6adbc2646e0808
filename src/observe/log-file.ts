import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codeOf } from '../util/errors.js';
import { ANY_FILE_TYPE } from '../util/files.js';
import { atMost } from '../util/time.js';

const write = promisify(fs.write);

const STANDARD_STREAMS = new Map([
  ['stdout', 1],
  ['stderr', 2],
]);
const MAX_QUEUED_CHARACTERS = 4 * 1024 * 1024;
const RETRY_MS = 50;
const CLOSE_MS = 1000;
/** A pipe takes 4 KB in one piece. Within that, the lines of several workers do not interleave. */
const PIPE_BATCH = 3500;
const FILE_BATCH = 256 * 1024;

/**
 * Appends lines to a file or a standard stream, off the event loop. A full disk, a closed pipe or
 * a reader that has stopped costs log lines, and never a request.
 */
export class LogFile {
  readonly #fd: number;
  readonly #batchCharacters: number;
  #batches: string[] = [];
  #queuedCharacters = 0;
  #writing: Promise<void> | undefined;
  #closed = false;

  /**
   * `destination` is an absolute path, `stdout` or `stderr`. Lines are gathered for `lingerMs` before each write.
   * @throws if it cannot be opened.
   */
  constructor(
    private readonly destination: string,
    private readonly lingerMs = 0,
  ) {
    // A FIFO with no reader must fail, and not hang the open.
    const { O_APPEND, O_CREAT, O_NONBLOCK, O_WRONLY } = fs.constants;
    this.#fd =
      STANDARD_STREAMS.get(destination) ??
      fs.openSync(destination, O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK, 0o640);
    this.#batchCharacters = fs.fstatSync(this.#fd, ANY_FILE_TYPE).isFile() ? FILE_BATCH : PIPE_BATCH;
  }

  write(line: string): void {
    if (this.#closed || this.#queuedCharacters > MAX_QUEUED_CHARACTERS) return;
    const last = this.#batches.length - 1;
    if (last >= 0 && this.#batches[last]!.length + line.length <= this.#batchCharacters)
      this.#batches[last] += line;
    else this.#batches.push(line);
    this.#queuedCharacters += line.length;
    this.#writing ??= this.#writeQueue();
  }

  /** Waits briefly for the last lines. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const written = Promise.resolve(this.#writing).then(() => {
      if (!STANDARD_STREAMS.has(this.destination)) fs.close(this.#fd, () => {});
    });
    await atMost(CLOSE_MS, written);
  }

  async #writeQueue(): Promise<void> {
    do {
      if (this.lingerMs > 0) await sleep(this.lingerMs);
      for (const batch of this.#batches.splice(0)) {
        await this.#writeAll(Buffer.from(batch));
        this.#queuedCharacters -= batch.length;
      }
    } while (this.#batches.length > 0);
    this.#writing = undefined;
  }

  async #writeAll(bytes: Buffer): Promise<void> {
    while (bytes.length > 0) {
      try {
        bytes = bytes.subarray((await write(this.#fd, bytes)).bytesWritten);
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN' || this.#closed) return;
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  }
}
