import type { Config } from '../../config/config.js';
import { FastDfsError, hasCode } from '../../fastdfs/client/errors.js';
import { FileClient } from '../../fastdfs/client/files.js';
import { Status } from '../../fastdfs/client/protocol.js';
import { FIELDS_LENGTH, type FileId } from '../../fastdfs/file-id.js';
import type { Slice } from '../../http/range.js';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { messageOf } from '../../util/errors.js';
import type { Backend, Content, Metadata, NewObject, ObjectInfo } from './backend.js';
import * as rules from './fastdfs-rules.js';
import { Scratch } from './local-scratch.js';

/** Keeps uploads in the FastDFS cluster that the trackers describe. */
export class FastDfsBackend implements Backend {
  readonly #client: FileClient;
  /** Daemons lock nothing, so this node's workers lock a file to append to it, add a slave to it or delete it. */
  readonly #locks: Scratch;

  /** The parent of `lockDirectory` must exist. */
  constructor(
    private readonly config: Config,
    lockDirectory: string,
  ) {
    this.#client = new FileClient(config.cluster);
    this.#locks = new Scratch(lockDirectory);
    void this.#locks.sweep();
  }

  put(content: Content, object: NewObject): Promise<string> {
    return this.#upload(content, object, false);
  }

  putAppender(content: Content, object: NewObject): Promise<string> {
    return this.#upload(content, object, true);
  }

  putSlave(masterId: string, suffix: string, content: Content, object: NewObject): Promise<string> {
    return this.#withId(masterId, async (master) => {
      const options = rules.storable(object, this.config.urls);
      rules.slaveIdOf(master, suffix, options.extension, this.config.urls);
      const upload = (): Promise<FileId> => this.#client.uploadSlave(master, suffix, content, options);
      return (await this.#locks.withLock(lockNameOf(master), upload)).text;
    });
  }

  append(text: string, content: Content): Promise<void> {
    return this.#withId(text, (id) => {
      rules.checkAppender(id);
      return this.#locks.withLock(lockNameOf(id), () => this.#client.append(id, content));
    });
  }

  info(text: string): Promise<ObjectInfo> {
    return this.#withId(text, async (id) => {
      const { size, modifiedAt, source } = await this.#client.info(id);
      return rules.describe(id, size, modifiedAt, source);
    });
  }

  read(text: string, slice: Slice): Promise<AsyncIterable<Buffer>> {
    return this.#withId(text, async (id) => {
      rules.checkSlice(slice, (await this.#client.info(id)).size);
      return this.#bytesOf(id, slice);
    });
  }

  metadata(text: string): Promise<Metadata> {
    return this.#withId(text, (id) => this.#client.metadata(id));
  }

  setMetadata(text: string, metadata: Metadata, mode: 'replace' | 'merge'): Promise<void> {
    return this.#withId(text, async (id) => {
      rules.checkMetadata(metadata, mode === 'merge' ? await this.#client.metadata(id) : undefined);
      await this.#client.setMetadata(id, metadata, mode);
    });
  }

  delete(text: string): Promise<void> {
    return this.#withId(text, (id) =>
      this.#locks.withLockIfRoom(lockNameOf(id), () => this.#client.delete(id)),
    );
  }

  close(): void {
    this.#client.close();
  }

  #upload(content: Content, object: NewObject, appender: boolean): Promise<string> {
    return rules.withRefusals(uploadRefusalFor, async () => {
      const options = {
        ...rules.storable(object, this.config.urls),
        group: this.config.api?.group,
        appender,
      };
      return (await this.#client.upload(content, options)).text;
    });
  }

  #withId<T>(text: string, task: (id: FileId) => Promise<T>): Promise<T> {
    return rules.withRefusals(refusalFor, () => task(rules.readId(text, this.config.urls)));
  }

  /** Takes a connection only once it is read, so that a caller who never starts holds none. */
  async *#bytesOf(id: FileId, slice: Slice): AsyncIterable<Buffer> {
    try {
      yield* await this.#client.download(id, slice);
    } catch (error) {
      throw refusalFor(error);
    }
  }
}

/** A master and its slaves share one lock. */
function lockNameOf({ name }: FileId): string {
  return name.slice(0, FIELDS_LENGTH);
}

/**
 * The daemon names a new file itself, so EXISTS is about its trunk slot: the file that was there has been deleted on
 * another member, and this one has not yet heard. The next upload is given another slot.
 */
function uploadRefusalFor(error: unknown): Refusal {
  if (!(error instanceof FastDfsError) || error.status !== Status.EXISTS) return refusalFor(error);
  const message = `${error.message}: its trunk slot still holds a file that another member has deleted`;
  return new Refusal('overloaded', message, { 'Retry-After': '1' });
}

function refusalFor(error: unknown): Refusal {
  if (hasCode(error, 'NOT_FOUND')) return rules.noSuchFile();
  if (hasCode(error, 'UNSURE')) return new ExplainedRefusal('backend_failed', error.message);
  if (hasCode(error, 'BUSY')) return new Refusal('overloaded', error.message, { 'Retry-After': '5' });
  const status = error instanceof FastDfsError ? error.status : undefined;
  if (status === Status.EXISTS) return rules.slaveExists();
  return new Refusal(status === Status.NO_SPACE ? 'no_space' : 'backend_failed', messageOf(error));
}
