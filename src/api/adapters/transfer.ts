import type { Reply } from '../../http/reply.js';
import { jsonReply } from '../http/json.js';
import type { Chunk, ChunkReceipt, UploadKey, UploadPlan } from '../resumable/upload.js';
import type { Call } from '../route.js';
import type { Services, StoredFile } from '../services.js';

/** What a client need not send. */
export interface Progress {
  /** Set only on the word of a hash. Without one, a merged file may be an earlier version of the client's. */
  readonly file?: StoredFile;
  /** From 0. Empty if there is a file. */
  readonly chunks: readonly number[];
}

/** One upload in numbered chunks, as a request describes it. Every protocol but tus comes down to this. */
export class Transfer {
  readonly #key: UploadKey;

  /**
   * `identity` tells this upload from the owner's others. `likelyMd5` may be the file's hash, and is only looked up.
   * @throws Refusal if the file would be refused in the end.
   */
  constructor(
    private readonly services: Services,
    readonly plan: UploadPlan,
    identity: readonly (string | number | undefined)[],
    private readonly likelyMd5?: string,
  ) {
    services.files.check(plan, plan.size);
    // One file may be on its way to two places. An upload that chooses none keeps the key that it always had.
    const place = plan.bucket || plan.keyFolder ? [plan.bucket, plan.keyFolder] : [];
    this.#key = services.uploads.keyOf(plan.owner, ...identity, ...place);
  }

  async progress(): Promise<Progress> {
    const file = await this.#existing();
    const status = file ? undefined : await this.services.uploads.status(this.#key);
    return { file, chunks: status?.chunks.map(({ index }) => index) ?? [] };
  }

  /** For a client that makes no merge call. If a merge was cut off, it sends the last chunk again, and that merges. */
  async progressShortOfMerge(): Promise<Progress> {
    const { file, chunks } = await this.progress();
    return { file, chunks: chunks.length === this.plan.chunkCount ? chunks.slice(0, -1) : chunks };
  }

  /** The same, but sure of one chunk only, so that testing each of them is not quadratic. */
  async progressAt(index: number): Promise<Progress> {
    if (index + 1 === this.plan.chunkCount) return this.progressShortOfMerge();
    const file = await this.#existing();
    return { file, chunks: !file && (await this.services.uploads.hasChunk(this.#key, index)) ? [index] : [] };
  }

  /** For an identity that is never used for a second file. */
  async merged(): Promise<StoredFile | undefined> {
    return (await this.services.uploads.status(this.#key))?.file;
  }

  put(chunk: Chunk): Promise<ChunkReceipt> {
    return this.services.uploads.putChunk(this.#key, this.plan, chunk);
  }

  /** The chunk that completes the set merges. */
  async putAndMerge(chunk: Chunk): Promise<StoredFile | undefined> {
    // A lone chunk is the file, so false bytes are refused before they can replace true ones or pass for a repeat.
    const md5 = chunk.md5 ?? (this.plan.chunkCount === 1 ? this.plan.md5 : undefined);
    const { stored, file } = await this.put({ ...chunk, md5 });
    if (file || stored !== this.plan.chunkCount) return file;
    return this.services.uploads.merge(this.#key, this.plan);
  }

  /** Gives the file however it came to be whole: by an earlier merge, by this one, or by instant upload. */
  async #finish(): Promise<StoredFile> {
    const { uploads } = this.services;
    const { chunkCount } = this.plan;
    const status = await uploads.status(this.#key);
    // Chunks that are all there are merged in any case, which frees them and finds out a false hash.
    const isComplete = status !== undefined && status.chunks.length >= (chunkCount ?? 1);
    const existing = isComplete ? undefined : await this.#existing();
    if (existing) return existing;
    // A client that rounds up sends no chunk at all for an empty file.
    if (chunkCount === 0) await uploads.begin(this.#key, this.plan);
    return uploads.merge(this.#key, this.plan);
  }

  /** A 200 with `fields`, and with the file's if there is one. */
  reply(call: Call, file: StoredFile | undefined, fields?: object): Reply {
    return jsonReply(200, { ...fields, ...(file && this.services.files.present(file, call)) });
  }

  async replyToCheck(call: Call): Promise<Reply> {
    const { file, chunks } = await this.progress();
    return this.reply(call, file, { uploaded: file !== undefined, url: null, chunks });
  }

  async replyToMerge(call: Call): Promise<Reply> {
    return this.reply(call, await this.#finish());
  }

  /** It is safe to repeat, and leaves a merged file alone. */
  async replyToCancel(): Promise<Reply> {
    await this.services.uploads.abandon(this.#key);
    return jsonReply(200, { cancelled: true });
  }

  /** Instant upload: a file that the owner already has with this hash. */
  async #existing(): Promise<StoredFile | undefined> {
    const md5 = this.plan.md5 ?? this.likelyMd5;
    return this.services.files.reuse({ ...this.plan, md5 }, this.plan.size);
  }
}
