import fs from 'node:fs';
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

/** A descriptor that closes when its last holder releases it. Whoever opens it is the first. */
export class OpenFile implements ReadableFile {
  #holders = 1;

  constructor(
    private readonly disk: Disk,
    readonly path: string,
    readonly fd: number,
    readonly status: FileStatus,
    /** By `performance.now()`. The path named this file, with this status, no earlier than this. */
    readonly openedAt: number,
  ) {}

  read(into: Buffer, position: number): Eventual<number> {
    return this.disk.read(this, into, position);
  }

  hold(): this {
    this.#holders++;
    return this;
  }

  readonly release = (): void => {
    // Off the event loop, because the last close of a deleted file frees its blocks.
    if (--this.#holders === 0) fs.close(this.fd, () => {});
  };
}
