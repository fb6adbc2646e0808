import { badRequest, ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { messageOf } from '../../util/errors.js';
import type { Content, Metadata, NewObject } from '../backend/backend.js';
import { destinationOf } from '../backend/destination.js';
import type { Call, Caller } from '../route.js';
import type { Files, FileUrls, Services } from '../services.js';
import type { Draft, StoredFile } from '../stored-file.js';
import { InstantUploads } from './instant.js';
import { urlsOf } from './links.js';
import { checkMetadata, metadataFor, nameIn, OWNER_KEY } from './metadata.js';
import { baseName, checkExtension, checkName, checkPath, extensionOf } from './names.js';
import { Verified } from './verified.js';

export interface NewFile {
  readonly draft: Draft;
  readonly content: Content;
  /** See `Catalogue.add`. A file that comes whole in one request is never asked for again. */
  readonly askedAs?: Draft;
}

/** One of the backend's ways to store a file. */
type Put = (content: Content, object: NewObject) => Promise<string>;

/** The rules that hold for a file however it was uploaded. */
export class FileService implements Files {
  readonly #instant: InstantUploads;

  constructor(
    private readonly services: Pick<Services, 'config' | 'rules' | 'log' | 'backend' | 'state' | 'catalogue'>,
  ) {
    this.#instant = new InstantUploads(services, this.store.bind(this));
  }

  check(draft: Draft, size = 0): void {
    const { name, path, md5, sha256, metadata } = draft;
    if (path !== undefined) {
      checkPath(path);
      // It is the file's name in a zip.
      checkExtension(path, this.services.rules);
    }
    checkName(name);
    if (name !== '') checkExtension(name, this.services.rules);
    if (md5 !== undefined && !/^[\da-f]{32}$/.test(md5)) throw badRequest('an MD5 must be 32 hex digits');
    if (sha256 !== undefined && !/^[\da-f]{64}$/.test(sha256))
      throw badRequest('a SHA-256 must be 64 hex digits');
    if (metadata) checkMetadata(metadata);
    destinationOf(draft, this.services.config.s3);
    this.checkSize(size);
  }

  checkSize(size: number): void {
    const { maxFileBytes } = this.services.rules;
    if (size > maxFileBytes)
      throw new ExplainedRefusal(
        'too_large',
        `a file may have at most ${maxFileBytes} bytes (edge.api.max_file_size)`,
      );
  }

  async store(
    draft: Draft,
    content: Content,
    askedAs = { ...draft, name: baseName(draft.name) },
  ): Promise<StoredFile> {
    return (await this.storeAll([{ draft, content, askedAs }]))[0]!;
  }

  /** Stores all of them or none. */
  async storeAll(files: readonly NewFile[]): Promise<StoredFile[]> {
    const { backend, catalogue } = this.services;
    const stored: StoredFile[] = [];
    try {
      for (const file of files) stored.push(await this.storeUnlisted(file, backend.put.bind(backend)));
      // Only now, since a file takes the place of an earlier one at its path.
      for (const [index, { draft, askedAs }] of files.entries())
        await catalogue.add(draft.owner, stored[index]!, askedAs);
      return stored;
    } catch (error) {
      for (const { id } of stored) await this.#takeBack(id);
      throw error;
    }
  }

  /** For appenders and slaves, whose ids can come to name other bytes, and so must never be found by hash. */
  async storeUnlisted({ draft, content }: NewFile, put: Put): Promise<StoredFile> {
    this.check(draft, content.size);
    const { owner, path } = draft;
    const name = baseName(draft.name || (path ?? ''));
    checkExtension(name, this.services.rules);
    const verified = new Verified(content, draft);
    const id = await put(verified, {
      extension: extensionOf(name),
      destination: destinationOf(draft, this.services.config.s3),
      metadata: metadataFor(owner, name, draft.metadata),
    });
    return { id, name, ...(path !== undefined && { path }), size: content.size, ...verified.hashes };
  }

  async reuse(draft: Draft, size?: number): Promise<StoredFile | undefined> {
    this.check(draft, size);
    return this.#instant.upload(draft, size);
  }

  async authorise({ owner, scopes }: Caller, id: string): Promise<Metadata> {
    const metadata = await this.services.backend.metadata(id);
    if (scopes.has('admin') || metadata.get(OWNER_KEY) === owner) return metadata;
    throw new ExplainedRefusal(
      'not_owner',
      "only the file's owner or a token with the scope admin may do this",
    );
  }

  async nameOf(id: string, metadata: Metadata): Promise<string | undefined> {
    const name = nameIn(metadata);
    if (name !== undefined || !metadata.has(OWNER_KEY)) return name;
    // Earlier releases kept a name of over 256 bytes only in the catalogue. The file can do without it.
    return this.services.catalogue.nameOf(id).catch((error: unknown) => {
      if (error instanceof Refusal && error.reason === 'state_unavailable') return undefined;
      throw error;
    });
  }

  present({ id, name, path, size, md5, sha256 }: StoredFile, { baseUrl }: Call): StoredFile & FileUrls {
    return { id, ...urlsOf(id, name, baseUrl, this.services.config), name, path, size, md5, sha256 };
  }

  async delete(id: string): Promise<void> {
    await this.services.backend.delete(id);
    await this.services.catalogue.forget(id);
  }

  async #takeBack(id: string): Promise<void> {
    await this.delete(id).catch((error) =>
      this.services.log.error(`${id} is of an upload that failed, and may be left over: ${messageOf(error)}`),
    );
  }
}
