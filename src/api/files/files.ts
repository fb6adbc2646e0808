import { badRequest, ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { messageOf } from '../../util/errors.js';
import type { Content, Metadata, NewObject } from '../backend/backend.js';
import { destinationOf } from '../backend/destination.js';
import type { Call, Caller } from '../route.js';
import type { Files, FileUrls, Services } from '../services.js';
import type { DeclaredFile, StoredFile } from '../stored-file.js';
import { InstantUploads } from './instant.js';
import { urlsOf } from './links.js';
import { checkMetadata, metadataFor, nameIn, OWNER_KEY } from './metadata.js';
import { baseName, checkExtension, checkName, checkPath, extensionOf } from './names.js';
import { VerifiedContent } from './verified-content.js';

export interface NewFile {
  readonly declared: DeclaredFile;
  readonly content: Content;
  /** See `Catalogue.add`. Absent for a whole file in one request, since sending that again is a new upload. */
  readonly requested?: DeclaredFile;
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

  check(declared: DeclaredFile, size = 0): void {
    const { name, path, md5, sha256, metadata } = declared;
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
    destinationOf(declared, this.services.config.s3);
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
    declared: DeclaredFile,
    content: Content,
    requested = { ...declared, name: baseName(declared.name) },
  ): Promise<StoredFile> {
    return (await this.storeAll([{ declared, content, requested }]))[0]!;
  }

  /** Stores all of them or none. */
  async storeAll(files: readonly NewFile[]): Promise<StoredFile[]> {
    const { backend, catalogue } = this.services;
    const stored: StoredFile[] = [];
    try {
      for (const file of files) stored.push(await this.storeUnlisted(file, backend.put.bind(backend)));
      // Listing a file replaces any earlier entry at its path, so it waits until every file is stored.
      for (const [index, { declared, requested }] of files.entries())
        await catalogue.add(declared.owner, stored[index]!, requested);
      return stored;
    } catch (error) {
      for (const { id } of stored) await this.#rollBack(id);
      throw error;
    }
  }

  /** Stores a file and leaves it out of the catalogue. Appenders and slaves stay out, since their bytes can change. */
  async storeUnlisted({ declared, content }: NewFile, put: Put): Promise<StoredFile> {
    this.check(declared, content.size);
    const { owner, path } = declared;
    const name = baseName(declared.name || (path ?? ''));
    checkExtension(name, this.services.rules);
    const verified = new VerifiedContent(content, declared);
    const id = await put(verified, {
      extension: extensionOf(name),
      destination: destinationOf(declared, this.services.config.s3),
      metadata: metadataFor(owner, name, declared.metadata),
    });
    return { id, name, ...(path !== undefined && { path }), size: content.size, ...verified.hashes };
  }

  async reuse(declared: DeclaredFile, size?: number): Promise<StoredFile | undefined> {
    this.check(declared, size);
    return this.#instant.upload(declared, size);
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

  async #rollBack(id: string): Promise<void> {
    const { backend, catalogue, log } = this.services;
    try {
      await backend.delete(id);
    } catch (error) {
      return log.error(`${id} belongs to a failed upload, and could not be deleted: ${messageOf(error)}`);
    }
    await catalogue
      .forget(id)
      .catch((error) =>
        log.error(`${id} of a failed upload is deleted, but may still be listed: ${messageOf(error)}`),
      );
  }
}
