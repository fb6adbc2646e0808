import { performance } from 'node:perf_hooks';
import type { ReadableFile } from '../http/reply.js';
import type { Eventual } from '../util/eventual.js';
import type { Disk } from './disk.js';

/** As much of a file's status as tells whether it has changed. */
export interface FileStatus {
  readonly ino: number;
  readonly size: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
}

/** The kernel reads and evicts in runs, so one byte tells of its neighbourhood. */
const PROBES = 4;
const LEAST_PROBE_GAP = 32 * 1024;
const TRUST_PAGES_MS = 1000;

const oneByte = Buffer.alloc(1);

/** A descriptor that closes when its last holder releases it. Whoever opens it is the first. */
export class OpenFile implements ReadableFile {
  #holders = 1;
  /** The last range that was found in the page cache. */
  #cached: { start: number; end: number; at: number } | undefined;

  constructor(
    readonly disk: Disk,
    readonly path: string,
    readonly fd: number,
    readonly status: FileStatus,
    /** By `performance.now()`. The path named this file, with this status, no earlier than this. */
    readonly openedAt: number,
  ) {}

  readNow(into: Buffer, position: number): boolean {
    return this.disk.readNow(this, into, position);
  }

  read(into: Buffer, position: number): Eventual<number> {
    return this.disk.read(this, into, position);
  }

  pageIn(position: number, length: number): Promise<number> {
    return this.disk.pageIn(this, position, length);
  }

  isCached(position: number, length: number): boolean {
    const [end, now] = [position + length, performance.now()];
    const known = this.#cached;
    if (known && known.start <= position && end <= known.end && now - known.at < TRUST_PAGES_MS) return true;
    const gap = Math.max(LEAST_PROBE_GAP, Math.ceil(length / PROBES));
    for (let probe = position; probe < end - 1 + gap; probe += gap) {
      if (!this.readNow(oneByte, Math.min(probe, end - 1))) return false;
    }
    this.#cached = { start: position, end, at: now };
    return true;
  }

  get isOpen(): boolean {
    return this.#holders > 0;
  }

  hold(): this {
    this.#holders++;
    return this;
  }

  readonly release = (): void => {
    if (--this.#holders === 0) this.disk.close(this);
  };
}
