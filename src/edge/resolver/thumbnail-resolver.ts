import { LRUCache } from 'lru-cache';
import type { FileRequest } from '../../access/file-request.js';
import { isObject, type AnyId } from '../../access/names.js';
import { asksForStoredFile, wasForwarded, isAuthorisedByPeer } from '../../cluster/fetch/peer-request.js';
import { groupNamed, type Config } from '../../config/config.js';
import type { FileId } from '../../fastdfs/file-id.js';
import { Refusal } from '../../http/refusal.js';
import { amended, type Representation } from '../../http/representation.js';
import { FRESH_MS } from '../../store/file-cache.js';
import type { ThumbnailRequest } from '../../thumbnails/size-policy.js';
import type { Thumbnails } from '../../thumbnails/thumbnails.js';
import { run, wait, type Eventual, type Steps } from '../../util/eventual.js';
import { atMost } from '../../util/time.js';
import { inputRequest } from './input.js';
import type { Resolved, Resolver } from './resolver.js';
import { canBeSlave, readSizedName, type SizedName } from './sized-name.js';

/** How long the peers' "no such slave" is cached. It can be long, since replication brings a new slave to this disk. */
const NO_SLAVE_TTL_MS = 60_000;
const PEER_ERROR_TTL_MS = 2000;
/** How long to wait for a peer that might have a slave, if the original is on this disk. */
const PEER_TIMEOUT_MS = 2000;

/** Wraps the resolver of stored files. It decides whether a request is for a thumbnail, and of what. */
export class ThumbnailResolver {
  readonly #names = new LRUCache<string, SizedName>({ max: 16_384 });

  constructor(
    private readonly config: Config,
    private readonly thumbnails: Thumbnails,
    private readonly files: Resolver,
  ) {}

  /** The parsed id of a sized name that was requested recently, so that it need not be parsed again. */
  recall(text: string): FileId | undefined {
    const id = this.#names.peek(text)?.id;
    return id && !isObject(id) ? id : undefined;
  }

  /** With `?w=` or `?h=`, the name is that of the original, whatever it looks like. */
  sizedName(id: AnyId, query: string): SizedName | undefined {
    if (!canBeSlave(id) || this.thumbnails.policy.hasSides(query, id.extension)) return undefined;
    return this.#names.get(id.text) ?? readSizedName(id, this.thumbnails.policy, this.config);
  }

  /** `name` is what `sizedName` gave. */
  resolve(asked: FileRequest<AnyId>, name: SizedName | undefined): Eventual<Resolved> {
    if (!name)
      return this.thumbnails.policy.isInQuery(asked.query, asked.id.extension)
        ? this.#resized(asked, asked.id, undefined)
        : this.files.resolve(asked);
    if (!this.#names.has(name.id.text)) this.#names.set(name.id.text, name);
    if (!this.thumbnails.policy.allows(name.thumbnail)) return run(this.#storedOnly(asked, name));
    // A master's token opens its slaves. An S3 object whose key only looks like a thumbnail's is unrelated,
    // and stays closed.
    if (isObject(name.id) && asked.grant.isForOriginal)
      return this.#resized(asked, name.original, name.thumbnail);
    if (asksForStoredFile(asked.query)) return this.files.resolve(asked);
    return asked.request.receivedAt < name.notOnDiskUntil && !name.peerError
      ? this.#resized(asked, name.original, name.thumbnail)
      : run(this.#storedOrResized(asked, name));
  }

  /** Whether a thumbnail's reply depends on `Accept`. */
  isNegotiated(name: SizedName | undefined, query: string): boolean {
    return this.thumbnails.policy.negotiates(name?.thumbnail, query);
  }

  /** A slave whose size is not allowed is a file like any other, which its master's token does not open. */
  *#storedOnly(asked: FileRequest<AnyId>, name: SizedName): Steps<Resolved> {
    try {
      if (!asked.grant.isForOriginal) return yield* wait(this.files.resolve(asked));
    } catch (error) {
      if (!(error instanceof Refusal && error.status === 404) || isObject(name.id)) throw error;
    }
    throw this.thumbnails.policy.refusalOf(name.thumbnail);
  }

  *#storedOrResized(asked: FileRequest<AnyId>, name: SizedName): Steps<Resolved> {
    const { files } = this;
    const now = asked.request.receivedAt;
    // "No such slave" is cached only if it holds for every visitor. It may not if the request came from another node,
    // since no peer is then asked, or if a peer checks the token.
    const isCacheable = !wasForwarded(asked.query) && !this.#isAuthorisedByPeer(asked);
    let { peerError } = name;
    if (now >= name.notOnPeersUntil || (yield* wait(files.isOnDisk(name.id)))) {
      name.notOnPeersUntil = 0;
      const stored = yield* wait(this.#stored(asked, name));
      if (!(stored instanceof Refusal)) return stored;
      asked.request.trace?.step(`no stored file was found under this name: ${stored.message}`);
      peerError = stored.status === 404 ? undefined : stored;
      if (isCacheable) {
        const ttlMs = peerError
          ? PEER_ERROR_TTL_MS
          : groupNamed(this.config, name.id.group)
            ? NO_SLAVE_TTL_MS
            : 0;
        [name.peerError, name.notOnPeersUntil] = [peerError, performance.now() + ttlMs];
      }
    }
    if (isCacheable) name.notOnDiskUntil = now + FRESH_MS;

    try {
      const thumbnail = yield* wait(this.#resized(asked, name.original, name.thumbnail));
      // A peer that did not answer may have a slave, such as one with a watermark, so caches must revalidate.
      return peerError ? amended(thumbnail, { changes: 'unknown', cacheControl: undefined }) : thumbnail;
    } catch (error) {
      if (!(error instanceof Refusal) || error.status >= 500) throw error;
      // There is no thumbnail either, so the next request looks for a slave again.
      name.notOnDiskUntil = name.notOnPeersUntil = 0;
      throw peerError ?? error;
    }
  }

  /** Gives the stored file of that name, or the refusal that says why there is none. */
  #stored(asked: FileRequest<AnyId>, name: SizedName): Eventual<Resolved | Refusal> {
    let resolved;
    try {
      resolved = this.files.resolve({ ...asked, need: 'answer' });
    } catch (error) {
      return refusalOrThrow(error);
    }
    if (!(resolved instanceof Promise)) return resolved;
    const answer = resolved.catch(refusalOrThrow);
    return atMost(PEER_TIMEOUT_MS, answer).then(async (inTime) => {
      if (inTime) return inTime;
      if ((await this.files.isOnDisk(name.id)) || !(await this.files.isOnDisk(name.original))) return answer;
      answer.then(
        (late) => (late as Representation).release?.(),
        () => {},
      );
      return new Refusal(
        'peer_timeout',
        `no member said in ${PEER_TIMEOUT_MS} ms whether it has such a slave`,
      );
    });
  }

  #isAuthorisedByPeer(asked: FileRequest<AnyId>): boolean {
    return !isObject(asked.id) && isAuthorisedByPeer(asked, this.config);
  }

  #resized(
    asked: FileRequest<AnyId>,
    id: AnyId,
    named: ThumbnailRequest | undefined,
  ): Eventual<Representation> {
    const { files, thumbnails } = this;
    const { request, query } = asked;
    const original = {
      id: id.text,
      isAuthorisedByPeer: this.#isAuthorisedByPeer(asked),
      open: (method: string, gone: () => AbortSignal) => {
        request.trace?.step(`${method === 'GET' ? 'resizing' : 'checking'} the original, ${id.text}`);
        return files.resolve(inputRequest(asked, id, method, gone)) as Eventual<Representation>;
      },
    };
    return thumbnails.get(
      original,
      thumbnails.policy.optionsFor(named, query, request.headers.accept),
      request,
    );
  }
}

/** Returns a refusal after which a thumbnail may be sent instead, and throws any other error. */
function refusalOrThrow(error: unknown): Refusal {
  if (error instanceof Refusal && !['unreadable', 'client_gone'].includes(error.reason)) return error;
  throw error;
}
