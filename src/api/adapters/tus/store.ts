import type { Readable } from 'node:stream';
import { DataStore, Upload, type Lock, type Locker } from '@tus/server';
import { ExplainedRefusal } from '../../../http/refusal.js';
import type { UploadKey, UploadPlan, UploadStatus } from '../../resumable/upload.js';
import type { Services, StoredFile } from '../../services.js';
import { Fields } from '../fields.js';
import { verified, type Checksum } from './checksums.js';
import { cut } from './cut.js';

/** What a crash of ours can cost a PATCH, and what a node with Redis holds on its own disk for one. */
const CHUNK_BYTES = 16 * 1024 * 1024;
/** Half of what the engine allows. */
const CHUNKS_IN_LARGEST_FILE = 50_000;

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
  ];
  /** The request's upload, as it was last read or written. */
  #held: { upload: Upload; plan: UploadPlan; chunkCount: number } | undefined;

  constructor(
    private readonly services: Services,
    private readonly owner: string,
    private readonly checksums: readonly Checksum[] = [],
  ) {
    super();
  }

  override async create(upload: Upload): Promise<Upload> {
    const { id, size, metadata } = upload;
    const fields = new Fields(
      new Map(Object.entries(metadata ?? {}).map(([name, value]) => [name, value ?? ''])),
    );
    const path = fields.text('relativePath');
    const plan = {
      ...fields.choice(this.services.config),
      owner: this.owner,
      name: fields.text('filename') ?? fields.text('name') ?? '',
      // Uppy sends this text for a file that is in no folder.
      path: path === 'null' ? undefined : path,
      md5: fields.md5('md5'),
      size,
      notes: metadata && { metadata: JSON.stringify(metadata) },
    };
    // No name can come later, so a site that allows only some extensions refuses the lack of one now.
    this.services.files.check({ ...plan, name: plan.name || (plan.path ?? 'unnamed') }, size);
    return this.#hold(id, await this.services.uploads.begin(this.#keyOf(id), plan));
  }

  override async getUpload(id: string): Promise<Upload> {
    const status = await this.services.uploads.status(this.#keyOf(id));
    // Bytes after a chunk that was lost have no known offset, so the client must start again.
    if (!status?.chunks.every(({ index }, position) => index === position))
      throw new ExplainedRefusal('not_found', 'there is no such upload');
    return this.#hold(id, status);
  }

  override async write(stream: Readable, id: string): Promise<number> {
    const { maxFileBytes } = this.services.rules;
    const chunkBytes = Math.max(CHUNK_BYTES, Math.ceil(maxFileBytes / CHUNKS_IN_LARGEST_FILE));
    // A body with a checksum is one chunk, so that none of it stays unless all of it proves true.
    const body = this.checksums.reduce<AsyncIterable<Buffer>>(verified, stream);
    for await (const bytes of cut(body, this.checksums.length > 0 ? Infinity : chunkBytes))
      await this.#append(id, bytes);
    return this.#held!.upload.offset;
  }

  /** A plan changes only with a chunk, so this adds an empty one. */
  override async declareUploadLength(id: string, size: number): Promise<void> {
    this.#held!.plan = { ...this.#held!.plan, size };
    await this.#append(id, []);
  }

  override async remove(id: string): Promise<void> {
    await this.getUpload(id);
    await this.services.uploads.abandon(this.#keyOf(id));
    this.#held = undefined;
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

  /** The file, if the request's upload has all its bytes. This also mends a merge that was cut off. */
  async finish(): Promise<StoredFile | undefined> {
    const upload = this.#held?.upload;
    if (!upload || upload.offset !== upload.size) return undefined;
    return this.services.uploads.merge(this.#keyOf(upload.id));
  }

  async #append(id: string, pieces: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const held = this.#held!;
    let size = 0;
    async function* counted(): AsyncIterable<Buffer> {
      for await (const piece of pieces) {
        size += piece.length;
        yield piece;
      }
    }
    await this.services.uploads.putChunk(this.#keyOf(id), held.plan, {
      index: held.chunkCount++,
      bytes: counted(),
      neverRepeats: true,
    });
    held.upload.offset += size;
    held.upload.creation_date = new Date().toISOString();
  }

  #hold(id: string, { plan, chunks, file, expiresAt }: UploadStatus): Upload {
    const upload = new Upload({
      id,
      size: file?.size ?? plan.size,
      offset: file?.size ?? chunks.reduce((sum, { size }) => sum + size, 0),
      metadata: plan.notes && (JSON.parse(plan.notes.metadata!) as Upload['metadata']),
      // The library counts an upload's life from this date, and the engine from its last chunk.
      creation_date: new Date(expiresAt - this.getExpiration()).toISOString(),
    });
    this.#held = { upload, plan, chunkCount: chunks.length };
    return upload;
  }

  #keyOf(id: string): UploadKey {
    return this.services.uploads.keyOf(this.owner, 'tus', id);
  }
}
