import { randomInt } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { parseFileId, STOCK_EXTENSION_LENGTH, type FileId } from '../../fastdfs/file-id.js';
import { decodeMetadata, encodeMetadata, type Metadata } from '../../fastdfs/metadata.js';
import { mintName } from '../../fastdfs/mint.js';
import { METADATA_ENDING } from '../../fastdfs/naming.js';
import { crc32 } from '../../util/crc32.js';
import { syncDirectory, unlessMissing } from '../../util/files.js';
import { unixSeconds } from '../../util/time.js';
import { appendFile, makeDirectory } from './local-files.js';
import { Scratch } from './local-scratch.js';

export interface NewEntry {
  /** One that `usableExtension` passes. */
  readonly extension: string;
  readonly metadata?: Metadata;
  readonly appender?: boolean;
}

const SOURCE = '127.0.0.1';
/** A daemon's defaults: 256 by 256 directories, and on to the next after 100 files. */
const DIRECTORIES = 256 * 256;
const FILES_PER_DIRECTORY = 100;

/**
 * Writes files into one store path as a storage daemon names and lays them out. A file appears whole or not at
 * all, and is on the disk before its id is given. Several processes may write to one store.
 */
export class StoreWriter {
  readonly #scratch: Scratch;
  /** Each process starts somewhere else, so that neither workers nor restarts crowd one directory. */
  #fileNumber = randomInt(DIRECTORIES) * FILES_PER_DIRECTORY;
  #madeDirectory: string | undefined;

  /** `storePath` must have its `data` directory. */
  constructor(
    readonly group: string,
    readonly storePath: string,
    private readonly storeIndex = 0,
    private readonly extensionLength = STOCK_EXTENSION_LENGTH,
  ) {
    // Inside data, which may be a mount of its own: a rename cannot leave its file system. No id leads here.
    this.#scratch = new Scratch(path.join(storePath, 'data', '.incoming'));
  }

  /** Gives the new file's id. */
  add(bytes: Iterable<Buffer> | AsyncIterable<Buffer>, { metadata, ...entry }: NewEntry): Promise<string> {
    // The name holds the size and the CRC, which are known only at the end.
    const measures = { size: 0, crc32: 0 };
    async function* measured(): AsyncIterable<Buffer> {
      for await (const chunk of bytes) {
        measures.size += chunk.length;
        measures.crc32 = crc32(chunk, measures.crc32);
        yield chunk;
      }
    }
    return this.#scratch.withFile(measured(), async (file) => {
      // An appender's size field has room for its flag only if it holds no size.
      const size = entry.appender ? 0 : measures.size;
      const fields = { ...entry, ...measures, size, source: SOURCE, createdAt: unixSeconds() };
      const name = mintName(fields, this.extensionLength);
      const text = `${this.group}/M${hex(this.storeIndex)}/${await this.#nextDirectory()}/${name}`;
      const id = parseFileId(text, { extensionLength: this.extensionLength });
      await this.#place(file, id, metadata);
      return id.text;
    });
  }

  /** False if a file has that name already. */
  addAs(id: FileId, bytes: AsyncIterable<Buffer>, metadata: Metadata): Promise<boolean> {
    return this.#scratch.withFile(bytes, (file) =>
      this.exclusively(id, async () => {
        if (await unlessMissing(fs.lstat(this.#pathOf(id)))) return false;
        await this.#place(file, id, metadata);
        return true;
      }),
    );
  }

  /** The bytes are gathered first, so that a slow or failing sender neither holds the lock nor leaves a part. */
  append(id: FileId, bytes: AsyncIterable<Buffer>): Promise<boolean> {
    return this.#scratch.withFile(bytes, (file) =>
      this.exclusively(id, () => appendFile(file, this.#pathOf(id))),
    );
  }

  async metadata(id: FileId): Promise<Metadata> {
    const bytes = await unlessMissing(fs.readFile(this.#pathOf(id) + METADATA_ENDING));
    return bytes ? decodeMetadata(bytes) : new Map();
  }

  /** The caller must be inside `exclusively`. */
  async replaceMetadata(id: FileId, metadata: Metadata): Promise<void> {
    await this.#putMetadata(id, metadata);
    await syncDirectory(path.dirname(this.#pathOf(id)));
  }

  /** False if the id has no file of its own on the disk. */
  remove(id: FileId): Promise<boolean> {
    const unlink = async (): Promise<boolean> => {
      if (!(await unlessMissing(fs.unlink(this.#pathOf(id)).then(() => true)))) return false;
      await this.replaceMetadata(id, new Map());
      return true;
    };
    return this.#scratch.withLockIfRoom(id.name, unlink);
  }

  /** While `task` runs, no other process or call changes this file or its metadata. */
  exclusively<T>(id: FileId, task: () => Promise<T>): Promise<T> {
    return this.#scratch.withLock(id.name, task);
  }

  /** Removes the temporary files that a crash left. */
  sweep(): Promise<void> {
    return this.#scratch.sweep();
  }

  /** The metadata goes first, so that no file is ever seen without its owner. */
  async #place(file: string, id: FileId, metadata: Metadata = new Map()): Promise<void> {
    const target = this.#pathOf(id);
    try {
      await this.#putMetadata(id, metadata);
      await fs.rename(file, target);
      await syncDirectory(path.dirname(target));
    } catch (error) {
      await Promise.allSettled([fs.unlink(target), fs.unlink(target + METADATA_ENDING)]);
      this.#madeDirectory = undefined;
      throw error;
    }
  }

  async #putMetadata(id: FileId, metadata: Metadata): Promise<void> {
    const target = this.#pathOf(id) + METADATA_ENDING;
    if (metadata.size === 0) await fs.rm(target, { force: true });
    else await this.#scratch.withFile(encodeMetadata(metadata), (file) => fs.rename(file, target));
  }

  async #nextDirectory(): Promise<string> {
    const number = Math.floor(this.#fileNumber++ / FILES_PER_DIRECTORY) % DIRECTORIES;
    const levels = [hex(number >> 8), hex(number & 0xff)];
    const directory = levels.join('/');
    if (directory === this.#madeDirectory) return directory;
    let parent = path.join(this.storePath, 'data');
    for (const level of levels) {
      await makeDirectory(path.join(parent, level));
      await syncDirectory(parent);
      parent = path.join(parent, level);
    }
    return (this.#madeDirectory = directory);
  }

  #pathOf({ directory, name }: FileId): string {
    return path.join(this.storePath, 'data', directory, name);
  }
}

function hex(byte: number): string {
  return byte.toString(16).toUpperCase().padStart(2, '0');
}
