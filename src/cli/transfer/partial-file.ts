import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { describeFailure } from '../../config/files.js';
import { codeOf } from '../../util/errors.js';
import { printable } from '../output.js';

const BUFFER_BYTES = 1024 * 1024;
const WRITE_FLAGS = fs.constants.O_WRONLY | fs.constants.O_CREAT | fs.constants.O_NOFOLLOW;

/** A download under way, beside its target. Its name says which content it holds, so no other is ever added to it. */
export class PartialFile {
  readonly #path: string;

  /** `version` tells apart the contents that one id can have, and is empty if there is only one. */
  constructor(
    private readonly target: string,
    id: string,
    version: string,
  ) {
    const directory = path.dirname(target);
    const prefix = `fdfs-edge-${digest(`${id} ${path.basename(target)}`)}`;
    this.#path = path.join(directory, `${prefix}${version && `-${digest(version)}`}.part`);
    const names = version ? fs.readdirSync(directory).filter((name) => name.startsWith(prefix)) : [];
    for (const name of names) if (name !== path.basename(this.#path)) fs.rmSync(path.join(directory, name));
  }

  /** How many of `size` bytes are there already. */
  resumeAt(size: number): number {
    const stats = fs.lstatSync(this.#path, { throwIfNoEntry: false });
    if (stats?.isFile() && stats.size <= size) return stats.size;
    this.discard();
    return 0;
  }

  /** By position and not by appending, so that two runs at once write the same bytes to the same places. */
  async write(start: number, chunks: AsyncIterable<Buffer>): Promise<void> {
    const fd = fs.openSync(this.#path, WRITE_FLAGS);
    await pipeline(chunks, fs.createWriteStream('', { fd, start, highWaterMark: BUFFER_BYTES, flush: true }));
  }

  read(): AsyncIterable<Buffer> {
    return fs.createReadStream(this.#path, { highWaterMark: BUFFER_BYTES });
  }

  finish(force: boolean): void {
    // Unlike a rename, a hard link cannot replace a file that appeared meanwhile.
    // But some file systems have no hard links.
    try {
      fs.linkSync(this.#path, this.target);
    } catch {
      checkTarget(this.target, force);
      fs.renameSync(this.#path, this.target);
    }
    this.discard();
  }

  discard(): void {
    fs.rmSync(this.#path, { force: true });
  }
}

export function checkTarget(target: string, force: boolean): void {
  const name = printable(target);
  let stats;
  try {
    fs.accessSync(path.dirname(target), fs.constants.W_OK);
    stats = fs.lstatSync(target, { throwIfNoEntry: false });
  } catch (error) {
    const why = codeOf(error) === 'ENOENT' ? 'its directory does not exist' : describeFailure(error);
    throw new Error(`cannot write ${name}: ${why}`, { cause: error });
  }
  if (stats && !stats.isFile()) throw new Error(`${name} is not a plain file; -o - writes to stdout`);
  if (stats && !force) throw new Error(`${name} exists; --force replaces it`);
}

function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
