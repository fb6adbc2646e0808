// Instant upload: the client sends a hash, and the server copies the bytes from a file that the owner already has.
// Sharing one id would save the space, but an id fixes a file's extension, and a reference count could not stop
// another node, an older release or any FastDFS client from deleting the file.
import { Refusal } from '../../http/refusal.js';
import { Admission } from '../admission.js';
import type { Content } from '../backend/backend.js';
import { isAtDestination } from '../backend/destination.js';
import type { Services } from '../services.js';
import type { DeclaredFile, StoredFile } from '../stored-file.js';
import { stillHas } from '../state/catalogue.js';
import { acquire } from '../state/lease.js';
import { digestOf } from '../state/state.js';
import { baseName } from './names.js';

/** How long to wait while another worker makes the same copy. If that worker dies, its lease ends much sooner. */
const COPY_WAIT = { waitMs: 30 * 60_000 };
/** Copies run at the backend's full speed, so they get only this fraction of the limits on request bodies. */
const FRACTION_OF_LIMITS = 1 / 4;

/** Stores and catalogues a file. `requested` is what the client sent, which may lack a name. */
type Store = (declared: DeclaredFile, content: Content, requested: DeclaredFile) => Promise<StoredFile>;

export class InstantUploads {
  readonly #admission: Admission;
  readonly #copies = new Map<string, Promise<StoredFile | undefined>>();

  constructor(
    private readonly services: Pick<Services, 'config' | 'rules' | 'backend' | 'state' | 'catalogue'>,
    private readonly store: Store,
  ) {
    const { maxUploads, maxUploadsPerOwner } = services.rules;
    this.#admission = new Admission({
      maxUploads: Math.ceil(maxUploads * FRACTION_OF_LIMITS),
      maxUploadsPerOwner: Math.ceil(maxUploadsPerOwner * FRACTION_OF_LIMITS),
    });
  }

  async upload(given: DeclaredFile, size?: number): Promise<StoredFile | undefined> {
    const declared = { ...given, name: baseName(given.name) };
    const { owner, md5, sha256 } = declared;
    const find = async (hash?: string): Promise<StoredFile | undefined> =>
      hash === undefined ? undefined : this.services.catalogue.findByHash(owner, hash);
    // Earlier releases recorded only a file's MD5.
    const original = (await find(sha256)) ?? (await find(md5));
    if (!original || !hashesMatch(original, declared) || original.size !== (size ?? original.size))
      return undefined;

    const repeated = await this.#repeated(declared, original);
    if (repeated) return repeated;
    // A client that times out and asks again joins its first request, so that the retries do not each poll the lease.
    const key = digestOf(declared);
    const copy =
      this.#copies.get(key) ?? this.#copyOnce(original, declared).finally(() => this.#copies.delete(key));
    this.#copies.set(key, copy);
    return copy;
  }

  /** The lease keeps other workers and nodes from making the same copy. */
  async #copyOnce(original: StoredFile, declared: DeclaredFile): Promise<StoredFile | undefined> {
    const { owner, name, path } = declared;
    const leaseName = `copy/${digestOf(owner, original.md5, path ?? name)}`;
    const lease = await acquire(this.services.state, leaseName, COPY_WAIT);
    try {
      return (
        (await this.#repeated(declared, original)) ??
        (await this.#admission.run(owner, () => this.#copy(original, declared)))
      );
    } finally {
      await lease.release();
    }
  }

  /** The file that an earlier, identical request has already stored. */
  async #repeated(declared: DeclaredFile, original: StoredFile): Promise<StoredFile | undefined> {
    const { config, catalogue, backend } = this.services;
    const file = await catalogue.findRepeated(declared, original.md5);
    if (!file || !hashesMatch(file, declared) || !isAtDestination(file.id, declared, config.s3))
      return undefined;
    if (file.id !== original.id && !(await stillHas(backend, file))) return undefined;
    const wanted = Object.entries(declared.metadata ?? {});
    const metadata = wanted.length > 0 ? await backend.metadata(file.id) : undefined;
    return wanted.every(([name, value]) => metadata?.get(name) === value) ? file : undefined;
  }

  /** The bytes are hashed again on the way. If the original has gone or changed, the client is left to send them. */
  async #copy(
    { id, name, size, md5, sha256 }: StoredFile,
    declared: DeclaredFile,
  ): Promise<StoredFile | undefined> {
    const { backend, catalogue } = this.services;
    // Opened only once it is read, or a copy that is refused would leave a download open.
    async function* bytes(): AsyncIterable<Buffer> {
      yield* await backend.read(id, { offset: 0, length: size });
    }
    try {
      const copy = {
        ...declared,
        name: declared.name || (declared.path ?? name),
        md5,
        sha256: sha256 ?? declared.sha256,
      };
      return await this.store(copy, { size, bytes: bytes() }, declared);
    } catch (error) {
      if (!(error instanceof Refusal && ['not_found', 'damaged', 'hash_mismatch'].includes(error.reason)))
        throw error;
      // With no SHA-256 on record, it may be the client's claim that is false.
      if (error.reason !== 'hash_mismatch' || sha256 || !declared.sha256) await catalogue.forgetHashes(id);
      return undefined;
    }
  }
}

/** Compares each hash that both sides have. */
function hashesMatch(file: StoredFile, { md5 = file.md5, sha256 = file.sha256 }: DeclaredFile): boolean {
  return md5 === file.md5 && sha256 === (file.sha256 ?? sha256);
}
