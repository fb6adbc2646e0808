import type { Readable } from 'node:stream';
import { DataStore, Upload, type Lock, type Locker } from '@tus/server';
import { badRequest, ExplainedRefusal } from '../../../http/refusal.js';
import { folderPathOf } from '../../files/names.js';
import { sizeOf, withoutGaps } from '../../resumable/assembly.js';
import type { UploadKey, UploadPlan, UploadStatus } from '../../resumable/upload.js';
import type { Services } from '../../services.js';
import type { StoredFile } from '../../stored-file.js';
import { digestOf, parse } from '../../state/state.js';
import { Fields } from '../fields.js';
import { verified, type Checksum } from './checksums.js';
import { split } from './split.js';

/** The most that a PATCH loses if this process crashes, and the most that a node with Redis keeps on disk for one. */
const CHUNK_BYTES = 16 * 1024 * 1024;
/** Half of what the engine allows. */
const CHUNKS_IN_LARGEST_FILE = 50_000;
const MAX_PARTS = 100;

/**
 * @tus/server's storage and locks, on the engine. An upload's offset is the sum of its chunks. Each instance serves
 * one request, and reaches only the uploads of that request's owner.
 */
export class TusStore extends DataStore implements Locker {
  override extensions = [
    'creation',
    'creation-with-upload',
    'creation-defer-length',
    'termination',
    'expiration',
    'concatenation',
  ];
  /** The request's upload, as it was last read or written. */
  #current: { upload: Upload; plan: UploadPlan; chunkCount: number } | undefined;

  constructor(
    private readonly services: Services,
    private readonly owner: string,
    private readonly checksums: readonly Checksum[] = [],
    /** Whether an upload that it creates is a partial one. */
    private readonly createsPart = false,
  ) {
    super();
  }

  override async create(upload: Upload): Promise<Upload> {
    const { id, size, metadata } = upload;
    const plan = this.createsPart
      ? { owner: this.owner, name: '', size, isPart: true as const, notes: notesOf(metadata, 'partial') }
      : this.#planOf(metadata, size);
    return this.#remember(id, await this.services.uploads.begin(this.#keyOf(id), plan));
  }

  /** Joins the partial uploads that `header`, an `Upload-Concat`, lists. Gives the id of the final upload. */
  async concatenate(header: string, metadata: Upload['metadata']): Promise<string> {
    const urls = header.slice('final;'.length).split(' ').filter(Boolean);
    if (urls.length === 0 || urls.length > MAX_PARTS)
      throw badRequest(`Upload-Concat must list 1 to ${MAX_PARTS} partial uploads`);
    const parts = urls.map((url) => this.#keyOf(url.slice(url.lastIndexOf('/') + 1)));
    // The parts are used up, so a client that lost the reply must get the same upload when it asks again.
    const id = digestOf(parts, metadata);
    await this.services.uploads.concatenate(
      this.#keyOf(id),
      this.#planOf(metadata, undefined, header),
      parts,
    );
    await this.getUpload(id);
    return id;
  }

  /** The `Upload-Concat` that the request's upload was created with. */
  get concat(): string | undefined {
    return this.#current?.plan.notes?.concat;
  }

  override async getUpload(id: string): Promise<Upload> {
    const status = await this.services.uploads.status(this.#keyOf(id));
    // If a chunk was lost, the client must start again.
    if (!status || withoutGaps(status.chunks).length < status.chunks.length)
      throw new ExplainedRefusal('not_found', 'there is no such upload');
    return this.#remember(id, status);
  }

  override async write(stream: Readable, id: string): Promise<number> {
    const { maxFileBytes } = this.services.rules;
    const chunkBytes = Math.max(CHUNK_BYTES, Math.ceil(maxFileBytes / CHUNKS_IN_LARGEST_FILE));
    // A body with a checksum is one chunk, so that none of it stays unless all of it proves true.
    const body = this.checksums.reduce<AsyncIterable<Buffer>>(verified, stream);
    for await (const bytes of split(body, this.checksums.length > 0 ? Infinity : chunkBytes))
      await this.#append(id, bytes);
    return this.#current!.upload.offset;
  }

  /** A plan changes only with a chunk, so this adds an empty one. */
  override async declareUploadLength(id: string, size: number): Promise<void> {
    this.#current!.plan = { ...this.#current!.plan, size };
    await this.#append(id, []);
  }

  override async remove(id: string): Promise<void> {
    await this.getUpload(id);
    await this.services.uploads.abandon(this.#keyOf(id));
    this.#current = undefined;
  }

  override getExpiration(): number {
    return this.services.rules.uploadTtlMs;
  }

  newLock(id: string): Lock {
    let held: { release(): Promise<void> } | undefined;
    return {
      lock: async (signal, cancelRequest) => {
        held = await this.services.uploads.lock(this.#keyOf(id), signal, () => void cancelRequest());
      },
      unlock: async () => held?.release(),
    };
  }

  /** The file, if the request's upload has all its bytes. This also finishes a merge that was interrupted. */
  async finish(): Promise<StoredFile | undefined> {
    const upload = this.#current?.upload;
    if (!upload || upload.offset !== upload.size || this.#current!.plan.isPart) return undefined;
    return this.services.uploads.merge(this.#keyOf(upload.id));
  }

  #planOf(metadata: Upload['metadata'], size?: number, concat?: string): UploadPlan {
    const fields = new Fields(
      new Map(Object.entries(metadata ?? {}).map(([name, value]) => [name, value ?? ''])),
    );
    const plan = {
      ...fields.choice(this.services.config),
      ...fields.hashes(),
      owner: this.owner,
      name: fields.text(fields.nameAmong('filename', 'name')) ?? '',
      path: folderPathOf(fields.text('relativePath')),
      size,
      notes: notesOf(metadata, concat),
    };
    // No name can come later, so a site that allows only some extensions refuses the lack of one now.
    this.services.files.check({ ...plan, name: plan.name || (plan.path ?? 'unnamed') }, size);
    return plan;
  }

  async #append(id: string, buffers: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const current = this.#current!;
    let size = 0;
    async function* counted(): AsyncIterable<Buffer> {
      for await (const buffer of buffers) {
        size += buffer.length;
        yield buffer;
      }
    }
    await this.services.uploads.putChunk(this.#keyOf(id), current.plan, {
      index: current.chunkCount++,
      bytes: counted(),
      neverRepeats: true,
      needsUpload: true,
    });
    current.upload.offset += size;
    current.upload.creation_date = new Date().toISOString();
  }

  #remember(id: string, { plan, chunks, file, expiresAt }: UploadStatus): Upload {
    const upload = new Upload({
      id,
      size: file?.size ?? plan.size,
      offset: file?.size ?? sizeOf(chunks),
      metadata: parse<Upload['metadata']>(plan.notes?.metadata),
      // The library counts an upload's life from this date, and the engine from its last chunk.
      creation_date: new Date(expiresAt - this.getExpiration()).toISOString(),
    });
    this.#current = { upload, plan, chunkCount: chunks.length };
    return upload;
  }

  #keyOf(id: string): UploadKey {
    return this.services.uploads.keyOf(this.owner, 'tus', id);
  }
}

function notesOf(metadata: Upload['metadata'], concat?: string): UploadPlan['notes'] {
  if (!metadata && !concat) return undefined;
  return { ...(metadata && { metadata: JSON.stringify(metadata) }), ...(concat && { concat }) };
}
