import fs from 'node:fs/promises';
import path from 'node:path';
import type { Config } from '../../config/config.js';
import { exactly } from '../../fastdfs/content.js';
import type { FileId } from '../../fastdfs/file-id.js';
import type { Slice } from '../../http/range.js';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { chunksOf } from '../../http/transport/body.js';
import { DiskLookup } from '../../store/disk-lookup.js';
import { StoreLayout, type Location } from '../../store/layout.js';
import { Miss } from '../../store/miss.js';
import { messageOf } from '../../util/errors.js';
import { isDiskFull } from '../../util/files.js';
import { repeat } from '../../util/time.js';
import {
  PresumedMissing,
  type Backend,
  type Content,
  type Metadata,
  type NewObject,
  type ObjectInfo,
} from './backend.js';
import * as rules from './fastdfs-rules.js';
import { StoreWriter } from './local-writer.js';

const SWEEP_EVERY_MS = 3600_000;

/** Keeps uploads in this node's own store paths, where no daemon runs. */
export class LocalBackend implements Backend {
  /** By group, in the order of the store paths. */
  readonly #writers: ReadonlyMap<string, readonly StoreWriter[]>;
  readonly #forUploads: readonly StoreWriter[];
  readonly #locator: StoreLayout;
  readonly #disk: DiskLookup;
  readonly #closing = new AbortController();
  #uploads = 0;

  constructor(private readonly config: Config) {
    this.#writers = new Map(
      config.groups.map(({ name, storePaths }) => [
        name,
        storePaths.map(
          (storePath, index) => new StoreWriter(name, storePath, index, config.urls.extensionLength),
        ),
      ]),
    );
    const group = config.api?.group ?? config.groups[0]?.name;
    const forUploads = this.#writers.get(group ?? '');
    if (!forUploads)
      throw new Error(`edge.api.backend = local needs a store path of ${group ?? 'some group'}`);
    this.#forUploads = forUploads;
    this.#locator = new StoreLayout(config);
    this.#disk = new DiskLookup(config);
    void repeat(() => this.#sweep(), this.#closing.signal);
  }

  put(content: Content, object: NewObject): Promise<string> {
    return this.#add(content, object, false);
  }

  putAppender(content: Content, object: NewObject): Promise<string> {
    return this.#add(content, object, true);
  }

  putSlave(masterId: string, suffix: string, content: Content, object: NewObject): Promise<string> {
    return this.#withFile(masterId, async (master, writer) => {
      const { extension, metadata } = rules.storable(object, this.config.urls);
      const slave = rules.slaveIdOf(master, suffix, extension, this.config.urls);
      const isAdded = !(await this.#peek(slave)) && (await writer.addAs(slave, exactly(content), metadata));
      if (!isAdded) throw rules.slaveExists();
      return slave.text;
    });
  }

  append(text: string, content: Content): Promise<void> {
    return this.#withFile(text, async (id, writer) => {
      rules.checkAppender(id);
      if (!(await writer.append(id, exactly(content)))) throw rules.noSuchFile();
    });
  }

  info(text: string): Promise<ObjectInfo> {
    return this.#withFile(text, (id, _, { size, file }) =>
      rules.describe(id, size, Math.floor(file.status.mtimeMs / 1000)),
    );
  }

  read(text: string, slice: Slice): Promise<AsyncIterable<Buffer>> {
    return this.#withFile(text, (id, _, { size }) => {
      rules.checkSlice(slice, size);
      return this.#bytesOf(id, slice);
    });
  }

  metadata(text: string): Promise<Metadata> {
    return this.#withFile(text, (id, writer) => writer.metadata(id));
  }

  setMetadata(text: string, given: Metadata, mode: 'replace' | 'merge'): Promise<void> {
    return this.#withFile(text, (id, writer) =>
      writer.exclusively(id, async () => {
        if (!(await this.#peek(id))) throw rules.noSuchFile();
        const kept: Metadata = mode === 'merge' ? await writer.metadata(id) : new Map();
        rules.checkMetadata(given, kept);
        await writer.replaceMetadata(id, new Map([...kept, ...given]));
      }),
    );
  }

  delete(text: string): Promise<void> {
    return this.#withFile(text, async (id, writer) => {
      if (await writer.remove(id)) return;
      if (id.kind !== 'trunk') throw rules.noSuchFile();
      throw new ExplainedRefusal(
        'unsupported',
        'only a storage daemon can delete a file that is packed in a trunk',
      );
    });
  }

  close(): void {
    this.#closing.abort();
  }

  #add(content: Content, object: NewObject, appender: boolean): Promise<string> {
    const writer = this.#forUploads[this.#uploads++ % this.#forUploads.length]!;
    return rules.withRefusals(refusalFor, () =>
      writer.add(exactly(content), { ...rules.storable(object, this.config.urls), appender }),
    );
  }

  /** Runs `task` for a file that exists. */
  #withFile<T>(
    text: string,
    task: (id: FileId, writer: StoreWriter, found: Location) => T | Promise<T>,
  ): Promise<T> {
    return rules.withRefusals(refusalFor, async () => {
      const id = rules.readId(text, this.config.urls);
      const found = await this.#peek(id);
      const writer = this.#writers.get(id.group)?.[id.storeIndex];
      if (!writer) throw new PresumedMissing("the id's group or store path is not configured here");
      if (found) return task(id, writer, found);
      // A store whose disk is not mounted has lost its `data`, and not its files.
      await fs.access(path.join(writer.storePath, 'data'));
      throw rules.noSuchFile();
    });
  }

  /** Looks a file up without keeping it open. */
  async #peek(id: FileId): Promise<Location | undefined> {
    const found = await this.#locator.locate(id);
    if (found instanceof Miss) return undefined;
    found.file.release();
    return found;
  }

  /** Opens the file only once it is read, so that a caller who never starts leaks nothing. */
  async *#bytesOf(id: FileId, { offset, length }: Slice): AsyncIterable<Buffer> {
    const file = await this.#disk.open(id);
    if (file instanceof Miss) throw file.damage ? new Refusal('damaged', file.why) : rules.noSuchFile();
    try {
      // The caller may keep each chunk.
      for await (const chunk of chunksOf(file.range(offset, length))) yield Buffer.from(chunk);
    } finally {
      file.release();
    }
  }

  async #sweep(): Promise<number> {
    for (const writer of [...this.#writers.values()].flat()) await writer.sweep();
    return SWEEP_EVERY_MS;
  }
}

function refusalFor(error: unknown): Refusal {
  return new Refusal(isDiskFull(error) ? 'no_space' : 'backend_failed', `local store: ${messageOf(error)}`);
}
