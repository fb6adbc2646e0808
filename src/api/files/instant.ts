// Instant upload: the client sends a hash, and the gateway copies the bytes from a file that the owner already has.
// A shared id would save the space, but an id fixes a file's type, and no count of its users could stop another
// node, an older release or any FastDFS client from deleting it.
import { Refusal } from '../../http/refusal.js';
import { Admission } from '../admission.js';
import type { Content } from '../backend/backend.js';
import { liesAt } from '../backend/destination.js';
import type { Services } from '../services.js';
import type { Draft, StoredFile } from '../stored-file.js';
import { stillHas } from '../state/catalogue.js';
import { acquire } from '../state/lease.js';
import { digestOf } from '../state/state.js';
import { baseName } from './names.js';

/** For the same request's copy, whose lease shows that it is still alive. */
const COPY_PATIENCE = { waitMs: 30 * 60_000 };
/** Copies go at the speed of the backend, so they get fewer turns than request bodies do. */
const SHARE_OF_TURNS = 1 / 4;

/** Stores and catalogues a file. `askedAs` is the client's own draft, which may lack a name. */
type Store = (draft: Draft, content: Content, askedAs: Draft) => Promise<StoredFile>;

export class InstantUploads {
  readonly #admission: Admission;
  readonly #copies = new Map<string, Promise<StoredFile | undefined>>();

  constructor(
    private readonly services: Pick<Services, 'config' | 'rules' | 'backend' | 'state' | 'catalogue'>,
    private readonly store: Store,
  ) {
    const { maxUploads, maxUploadsPerOwner } = services.rules;
    this.#admission = new Admission({
      maxUploads: Math.ceil(maxUploads * SHARE_OF_TURNS),
      maxUploadsPerOwner: Math.ceil(maxUploadsPerOwner * SHARE_OF_TURNS),
    });
  }

  async upload(given: Draft, size?: number): Promise<StoredFile | undefined> {
    const draft = { ...given, name: baseName(given.name) };
    const { owner, md5, sha256 } = draft;
    const find = async (hash?: string): Promise<StoredFile | undefined> =>
      hash === undefined ? undefined : this.services.catalogue.findByHash(owner, hash);
    // Earlier releases recorded only a file's MD5.
    const original = (await find(sha256)) ?? (await find(md5));
    if (!original || !fits(original, draft) || original.size !== (size ?? original.size)) return undefined;

    const repeated = await this.#repeated(draft, original);
    if (repeated) return repeated;
    // A client that times out and asks again joins its first request, so that the retries do not each poll the lease.
    const key = digestOf(draft);
    const copy = this.#copies.get(key) ?? this.#copyOnce(original, draft).finally(() => this.#copies.delete(key));
    this.#copies.set(key, copy);
    return copy;
  }

  /** The lease keeps other workers and nodes from making the same copy. */
  async #copyOnce(original: StoredFile, draft: Draft): Promise<StoredFile | undefined> {
    const { owner, name, path } = draft;
    const leaseName = `copy/${digestOf(owner, original.md5, path ?? name)}`;
    const lease = await acquire(this.services.state, leaseName, COPY_PATIENCE);
    try {
      return (
        (await this.#repeated(draft, original)) ??
        (await this.#admission.run(owner, () => this.#copy(original, draft)))
      );
    } finally {
      await lease.release();
    }
  }

  /** The file that this very upload has made already. */
  async #repeated(draft: Draft, original: StoredFile): Promise<StoredFile | undefined> {
    const { config, catalogue, backend } = this.services;
    const file = await catalogue.findRepeated(draft, original.md5);
    if (!file || !fits(file, draft) || !liesAt(file.id, draft, config.s3)) return undefined;
    if (file.id !== original.id && !(await stillHas(backend, file))) return undefined;
    const wanted = Object.entries(draft.metadata ?? {});
    const metadata = wanted.length > 0 ? await backend.metadata(file.id) : undefined;
    return wanted.every(([name, value]) => metadata?.get(name) === value) ? file : undefined;
  }

  /** The bytes are hashed again on the way. If the original has gone or changed, the client is left to send them. */
  async #copy({ id, name, size, md5, sha256 }: StoredFile, draft: Draft): Promise<StoredFile | undefined> {
    const { backend, catalogue } = this.services;
    // Opened only once it is read, or a copy that is refused would leave a download open.
    async function* bytes(): AsyncIterable<Buffer> {
      yield* await backend.read(id, { offset: 0, length: size });
    }
    try {
      const copy = { ...draft, name: draft.name || (draft.path ?? name), md5, sha256: sha256 ?? draft.sha256 };
      return await this.store(copy, { size, bytes: bytes() }, draft);
    } catch (error) {
      if (!(error instanceof Refusal && ['not_found', 'damaged', 'hash_mismatch'].includes(error.reason)))
        throw error;
      // With no SHA-256 on record, it may be the client's claim that is false.
      if (error.reason !== 'hash_mismatch' || sha256 || !draft.sha256) await catalogue.forgetHashes(id);
      return undefined;
    }
  }
}

/** Whether no hash of the draft speaks against the file. */
function fits(file: StoredFile, { md5 = file.md5, sha256 = file.sha256 }: Draft): boolean {
  return md5 === file.md5 && sha256 === (file.sha256 ?? sha256);
}
