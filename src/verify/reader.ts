import fs from 'node:fs';
import { CRCS } from '../fastdfs/crc.js';
import { codeOf } from '../util/errors.js';
import { ReadAhead } from './read-ahead.js';

declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number; shared: true }) => { buffer: SharedArrayBuffer };
};

/** O_DIRECT needs the address, the position and the length of a read to be multiples of the disk's block. */
export const BLOCK_BYTES = 4096;
const WASM_PAGE_BYTES = 65_536;
/** A daemon's delete, or its rename of a finished upload, is over well within this time. */
const SETTLE_MS = 1000;

// A flag that this system lacks is undefined.
const { O_RDONLY, O_NOFOLLOW = 0, O_NONBLOCK = 0, O_NOATIME = 0, O_DIRECT = 0 } = fs.constants;

/**
 * Reads one file at a time, with blocking calls. Where the system allows, it leaves access
 * times alone and goes past the page cache: the server keeps its cached files, and it is the disk that is checked.
 */
export class Reader {
  #buffer: Buffer;
  /** For the next part of a large file. */
  #spare: Buffer;
  #readAhead: ReadAhead | undefined;
  #flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOATIME | O_DIRECT;
  /** The CRC variant that matched last is tried first, so that an old store's large files are read only once. */
  #crcs = CRCS;
  #path = '';
  #fd = -1;
  #size = 0;
  /** The part of the file that the buffer holds. */
  #start = 0;
  #end = 0;

  constructor(
    bufferBytes: number,
    private readonly onRead: (bytes: number) => void,
  ) {
    const pages = Math.ceil(bufferBytes / WASM_PAGE_BYTES);
    const memory = Buffer.from(alignedMemory(2 * pages));
    [this.#buffer, this.#spare] = [memory.subarray(0, memory.length / 2), memory.subarray(memory.length / 2)];
  }

  /** Gives what `task` gives. While it runs, the other methods read the file at `path`. */
  withFile<T>(path: string, task: (stats: fs.Stats) => T): T {
    this.#path = path;
    this.#fd = this.#open();
    try {
      const stats = fs.fstatSync(this.#fd);
      this.#size = stats.size;
      return task(stats);
    } finally {
      this.forget();
      fs.closeSync(this.#fd);
    }
  }

  /** The bytes from `position` on: at least `wanted`, unless the file ends first. The next call may overwrite them. */
  bytesAt(position: number, wanted = 1): Buffer {
    if (position >= this.#size) return this.#buffer.subarray(0, 0);
    if (position < this.#start || Math.min(position + wanted, this.#size) > this.#end) this.#fill(position);
    return this.#buffer.subarray(position - this.#start, this.#end - this.#start);
  }

  /** Gives fewer than `length` bytes if the file ends first. */
  forEachChunk(position: number, length: number, visit?: (chunk: Buffer) => void): void {
    for (const end = position + length; position < end;) {
      const chunk = this.bytesAt(position).subarray(0, end - position);
      if (chunk.length === 0) return;
      visit?.(chunk);
      position += chunk.length;
    }
  }

  /** `expected` if the range has it by either of FastDFS's CRCs, or else its standard CRC. */
  crcOf(position: number, length: number, expected: number): number {
    let standard = 0;
    for (const update of this.#crcs) {
      let crc = 0;
      this.forEachChunk(position, length, (chunk) => (crc = update(chunk, crc)));
      if (update === CRCS[0]) standard = crc;
      if (crc !== expected) continue;
      if (update !== this.#crcs[0]) this.#crcs = this.#crcs.toReversed();
      return crc;
    }
    return standard;
  }

  /** Makes the next read go to the disk. */
  forget(): void {
    const unused = this.#readAhead?.finish();
    if (unused) this.onRead(unused.count);
    this.#start = this.#end = 0;
  }

  /** If the file has only just changed, waits until that change must be over. */
  settle(): void {
    const ageMs = Date.now() - fs.fstatSync(this.#fd).ctimeMs;
    if (Math.abs(ageMs) < SETTLE_MS) sleep(SETTLE_MS - ageMs);
  }

  #fill(position: number): void {
    const start = position - (position % BLOCK_BYTES);
    const ahead = this.#readAhead?.finish();
    if (ahead) this.onRead(ahead.count);
    if (ahead?.position === start && ahead.count > 0) {
      [this.#buffer, this.#spare] = [this.#spare, this.#buffer];
      [this.#start, this.#end] = [start, start + ahead.count];
    } else {
      this.forget();
      const length = Math.min(
        this.#buffer.length,
        Math.ceil((this.#size - start) / BLOCK_BYTES) * BLOCK_BYTES,
      );
      const count = this.#read(length, start);
      [this.#start, this.#end] = [start, start + count];
      this.onRead(count);
    }
    if (this.#end < this.#size) {
      this.#readAhead ??= new ReadAhead(this.#spare.buffer as SharedArrayBuffer);
      this.#readAhead.start(this.#fd, this.#spare, this.#end);
    }
  }

  #read(length: number, position: number): number {
    try {
      return fs.readSync(this.#fd, this.#buffer, 0, length, position);
    } catch (error) {
      if (!this.#dropRefusedFlag(error)) throw error;
      const fd = this.#open();
      fs.closeSync(this.#fd);
      this.#fd = fd;
      return this.#read(length, position);
    }
  }

  #open(): number {
    try {
      return fs.openSync(this.#path, this.#flags);
    } catch (error) {
      if (!this.#dropRefusedFlag(error)) throw error;
      return this.#open();
    }
  }

  /** Only a file's owner may use O_NOATIME, and some file systems have no O_DIRECT. */
  #dropRefusedFlag(error: unknown): boolean {
    const code = codeOf(error);
    const refused = this.#flags & (code === 'EPERM' ? O_NOATIME : code === 'EINVAL' ? O_DIRECT : 0);
    this.#flags &= ~refused;
    return refused !== 0;
  }
}

/** Blocks the thread. */
export function sleep(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** WebAssembly's is the only memory in Node that is sure to start on a page. */
function alignedMemory(pages: number): SharedArrayBuffer {
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true }).buffer;
  } catch {
    // A limit on address space forbids it. The first read is then refused, and the rest go through the cache.
    return new SharedArrayBuffer(pages * WASM_PAGE_BYTES);
  }
}
