import { ExplainedRefusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { jsonReply } from '../http/json.js';
import { unknownUpload } from '../resumable/errors.js';
import { checkPlan } from '../resumable/plan.js';
import type { Chunk, PutChunkResult, Sender, UploadKey, UploadPlan } from '../resumable/upload.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { digestOf } from '../state/state.js';
import type { Hashes, StoredFile } from '../stored-file.js';
import type { Fields } from './fields.js';
import { fieldsOf } from './read-request.js';

/** Two uploads that were last active further apart than this are not taken to be under way at once. */
const CONCURRENT_MS = 60_000;

type Identity = readonly (string | number | undefined)[];

interface IdentityHints {
  /** Values that look like the file's hashes. They are used for instant upload, and never checked. */
  readonly likely?: Hashes;
  /** Another file of this name and size would have the same identity, so no chunk may be skipped. */
  readonly isWeak?: boolean;
}

/** What a client need not send. */
export interface Progress {
  /** Set only if a hash matches. Without one, a merged file may be an earlier version of the client's file. */
  readonly file?: StoredFile;
  /** From 0. Empty if there is a file. */
  readonly chunks: readonly number[];
}

/** One upload in numbered chunks, as a request describes it. Every adapter but tus and FilePond uses it. */
export class ChunkedUpload {
  readonly #key: UploadKey;

  /**
   * `identity` tells this upload from the owner's others, or is the key that was made of that earlier.
   * @throws Refusal if the file would be refused in the end.
   */
  constructor(
    private readonly services: Services,
    readonly plan: UploadPlan,
    identity: Identity | UploadKey,
    private readonly hints: IdentityHints = {},
  ) {
    services.files.check(plan, plan.size);
    // One file may be on its way to two places. An upload that chooses none keeps the key that it always had.
    const place = plan.bucket || plan.keyFolder ? [plan.bucket, plan.keyFolder] : [];
    this.#key =
      typeof identity === 'string' ? identity : services.uploads.keyOf(plan.owner, ...identity, ...place);
  }

  /**
   * The last active upload with this alias, for a request that describes it less fully than its chunks did.
   * @throws Refusal if uploads to several paths fit, or two that ran at once, as the answer might be another file.
   */
  static async find(
    services: Services,
    alias: UploadKey,
    fits: (plan: UploadPlan) => boolean,
    hints?: IdentityHints,
  ): Promise<ChunkedUpload | undefined> {
    const found = (await services.uploads.withAlias(alias)).filter(({ plan }) => fits(plan));
    if (new Set(found.map(({ plan }) => plan.path ?? plan.name)).size > 1)
      throw new ExplainedRefusal('conflict', 'several uploads fit these fields; add relativePath');
    const [last, other] = found;
    if (
      last &&
      other &&
      other.lastActiveAt > Math.max(last.createdAt ?? 0, last.lastActiveAt - CONCURRENT_MS)
    )
      throw new ExplainedRefusal(
        'conflict',
        'two uploads that ran at once fit these fields; add the lastModified or hash that the chunks had',
      );
    return last && new ChunkedUpload(services, last.plan, last.key, hints);
  }

  async progress(): Promise<Progress> {
    const file = await this.#existing();
    const status = file ? undefined : await this.services.uploads.status(this.#key);
    return { file, chunks: status?.chunks.map(({ index }) => index) ?? [] };
  }

  /**
   * What a client that makes no merge call may skip: of all chunks, or of chunk `index` alone, so that testing each
   * is not quadratic. If a merge was cut off, the client sends the last chunk again, and that merges.
   */
  async test(index?: number): Promise<Progress> {
    const { uploads } = this.services;
    if (this.hints.isWeak) {
      if (!index) await uploads.noteRestart(this.#key, index === undefined);
      return { chunks: [] };
    }
    if (index === undefined || index + 1 === this.plan.chunkCount) {
      const { file, chunks } = await this.progress();
      return { file, chunks: chunks.length === this.plan.chunkCount ? chunks.slice(0, -1) : chunks };
    }
    const file = await this.#existing();
    return { file, chunks: !file && (await uploads.hasChunk(this.#key, index)) ? [index] : [] };
  }

  /** The last file merged under this identity, which the caller must know to be the client's. */
  async merged(): Promise<StoredFile | undefined> {
    return (await this.services.uploads.status(this.#key))?.file;
  }

  put(chunk: Chunk): Promise<PutChunkResult> {
    return this.services.uploads.putChunk(this.#key, this.plan, chunk);
  }

  /** For a client with a weak key that is sending its first chunk, and sends no other until that is answered. */
  async restart(): Promise<void> {
    await ((await this.merged()) ? this.cancel() : this.services.uploads.noteRestart(this.#key, true));
  }

  /** Stores a chunk, and merges the file if that chunk completes it. */
  async putAndMerge(call: Call, chunk: Chunk, isPolled = false): Promise<StoredFile | undefined> {
    // A lone chunk is the whole file, so it is checked against the file's hashes before it can replace a stored one.
    const whole: Hashes = this.plan.chunkCount === 1 ? this.plan : {};
    const hashes = { md5: chunk.md5 ?? whole.md5, sha256: chunk.sha256 ?? whole.sha256 };
    const sender = this.hints.isWeak ? senderOf(call) : undefined;
    const { stored, file, md5 } = await this.put({ ...chunk, ...hashes, sender });
    if (file || stored !== this.plan.chunkCount) return file;
    const merge = (): Promise<StoredFile | undefined> => this.#merge(isPolled);
    return sender
      ? this.services.uploads.mergeUnlessMixed(this.#key, { index: chunk.index, md5 }, merge)
      : merge();
  }

  #merge(isPolled: boolean): Promise<StoredFile | undefined> {
    return this.services.uploads[isPolled ? 'pollMerge' : 'merge'](this.#key, this.plan);
  }

  /** Gives the file however it came to be whole: by an earlier merge, by this one, or by instant upload. */
  async #finish(isPolled: boolean): Promise<StoredFile | undefined> {
    const { uploads } = this.services;
    const { chunkCount } = this.plan;
    const status = await uploads.status(this.#key);
    // Chunks that are all there are merged in any case, which frees them and finds out a false hash.
    const isComplete = status !== undefined && status.chunks.length >= (chunkCount ?? 1);
    const existing = isComplete ? undefined : await this.#existing();
    if (existing) return existing;
    // A client that rounds up sends no chunk at all for an empty file.
    if (chunkCount === 0) await uploads.begin(this.#key, this.plan);
    return this.#merge(isPolled);
  }

  /** A 200 with `fields`, and with the file's if there is one. */
  reply(call: Call, file: StoredFile | undefined, fields?: object): Reply {
    return jsonReply(200, { ...fields, ...(file && this.services.files.present(file, call)) });
  }

  async replyToCheck(call: Call): Promise<Reply> {
    // This bounds the list of missing chunks.
    checkPlan(this.services.files, this.plan);
    const { file, chunks } = await this.progress();
    const stored = new Set(chunks);
    const { chunkCount } = this.plan;
    const all =
      chunkCount === undefined ? undefined : Array.from({ length: file ? 0 : chunkCount }, (_, n) => n);
    const missing = all?.filter((index) => !stored.has(index));
    return this.reply(call, file, { uploaded: file !== undefined, url: null, chunks, missing });
  }

  async replyToMerge(call: Call, fields?: Fields): Promise<Reply> {
    const file = await this.#finish(wantsToPoll(call, fields));
    return file ? this.reply(call, file) : jsonReply(202, { merging: true }, { 'Retry-After': '1' });
  }

  /** It is safe to repeat, and leaves a merged file alone. */
  cancel(): Promise<void> {
    return this.services.uploads.abandon(this.#key);
  }

  /** Instant upload: a file that the owner already has with this hash. */
  async #existing(): Promise<StoredFile | undefined> {
    const { md5, sha256 } = hashOf(this.plan) ? this.plan : (this.hints.likely ?? {});
    return this.services.files.reuse({ ...this.plan, md5, sha256 }, this.plan.size);
  }
}

function senderOf({ request: { headers, client } }: Call): Sender {
  return {
    userAgent: digestOf(headers['user-agent']),
    // Nothing is granted on this evidence, so the proxy's header need not be a trusted one.
    address: digestOf(headers['x-forwarded-for'] ?? client.address),
  };
}

/** The routes `path/merge` and `path/cancel`. `find` gives the upload that a request's fields name, if there is one. */
export function mergeAndCancelRoutes(
  path: string,
  find: (fields: Fields, caller: Caller) => ChunkedUpload | Promise<ChunkedUpload | undefined>,
): Route[] {
  async function merge(call: Call, caller: Caller): Promise<Reply> {
    const fields = await fieldsOf(call);
    const upload = await find(fields, caller);
    if (!upload) throw unknownUpload();
    return upload.replyToMerge(call, fields);
  }

  const cancel = async (call: Call, caller: Caller): Promise<Reply> =>
    replyToCancel(await find(await fieldsOf(call), caller));

  return [
    { method: 'POST', path: `${path}/merge`, scope: 'upload', handle: merge },
    { method: 'POST', path: `${path}/cancel`, scope: 'upload', handle: cancel },
  ];
}

/** The hash that goes into an upload's key. The MD5 comes first, since earlier releases knew no other. */
export function hashOf({ md5, sha256 }: Hashes): string | undefined {
  return md5 ?? sha256;
}

/** Whether a long merge should go on after its request has been answered. The header is RFC 7240's. */
export function wantsToPoll({ request }: Call, fields?: Fields): boolean {
  return (
    /^(?:true|1)$/.test(fields?.text('async') ?? '') ||
    /\brespond-async\b/i.test(request.headers.prefer ?? '')
  );
}

/** An upload that is not there counts as cancelled. */
export async function replyToCancel(upload: ChunkedUpload | undefined): Promise<Reply> {
  await upload?.cancel();
  return jsonReply(200, { cancelled: true });
}
