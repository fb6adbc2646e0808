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

/** A slave that is uploaded later is brought here by replication, so the disk is what has to be watched. */
const TRUST_PEERS_MS = 60_000;
const RETRY_PEERS_MS = 2000;
/** A picture on this disk is not held up for longer by a peer that might have a slave. */
const ASK_PEERS_MS = 2000;

/** Wraps the resolver of stored files. It decides whether a request is for a thumbnail, and of what. */
export class ThumbnailResolver {
  readonly #names = new LRUCache<string, SizedName>({ max: 16_384 });

  constructor(
    private readonly config: Config,
    private readonly thumbnails: Thumbnails,
    private readonly files: Resolver,
  ) {}

  /** The id of a name in use, which need not be decoded again. */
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
    // A slave belongs with its master, but anyone may have given an object a key that looks like a thumbnail's.
    if (isObject(name.id) && asked.grant.isForOriginal)
      return this.#resized(asked, name.original, name.thumbnail);
    if (asksForStoredFile(asked.query)) return this.files.resolve(asked);
    return asked.request.receivedAt < name.notOnDiskUntil && !name.doubt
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
    // No peer is asked for a request that has hopped, and a peer that judges may refuse only this visitor.
    const holdsForOthers = !wasForwarded(asked.query) && !this.#isAuthorisedByPeer(asked);
    let { doubt } = name;
    if (now >= name.notElsewhereUntil || (yield* wait(files.isOnDisk(name.id)))) {
      name.notElsewhereUntil = 0;
      const stored = yield* wait(this.#stored(asked, name));
      if (!(stored instanceof Refusal)) return stored;
      asked.request.trace?.step(`no stored file was found under this name: ${stored.message}`);
      doubt = stored.status === 404 ? undefined : stored;
      if (holdsForOthers) {
        const trustMs = doubt ? RETRY_PEERS_MS : groupNamed(this.config, name.id.group) ? TRUST_PEERS_MS : 0;
        [name.doubt, name.notElsewhereUntil] = [doubt, performance.now() + trustMs];
      }
    }
    if (holdsForOthers) name.notOnDiskUntil = now + FRESH_MS;

    try {
      const thumbnail = yield* wait(this.#resized(asked, name.original, name.thumbnail));
      // It may be standing in for a slave, such as one with a watermark, so caches have to ask again.
      return doubt ? amended(thumbnail, { changes: 'unknown', cacheControl: undefined }) : thumbnail;
    } catch (error) {
      if (!(error instanceof Refusal) || error.status >= 500) throw error;
      // With no thumbnail to offer, the next request had better ask everyone again.
      name.notOnDiskUntil = name.notElsewhereUntil = 0;
      throw doubt ?? error;
    }
  }

  /** The stored file of that name, or why there is none to be had. */
  #stored(asked: FileRequest<AnyId>, name: SizedName): Eventual<Resolved | Refusal> {
    let resolved;
    try {
      resolved = this.files.resolve({ ...asked, need: 'answer' });
    } catch (error) {
      return whyNotStored(error);
    }
    if (!(resolved instanceof Promise)) return resolved;
    const answer = resolved.catch(whyNotStored);
    return atMost(ASK_PEERS_MS, answer).then(async (inTime) => {
      if (inTime) return inTime;
      if ((await this.files.isOnDisk(name.id)) || !(await this.files.isOnDisk(name.original))) return answer;
      answer.then(
        (late) => (late as Representation).release?.(),
        () => {},
      );
      return new Refusal('peer_timeout', `no member said in ${ASK_PEERS_MS} ms whether it has such a slave`);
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

/** Throws what a thumbnail cannot stand in for. */
function whyNotStored(error: unknown): Refusal {
  if (error instanceof Refusal && !['unreadable', 'client_gone'].includes(error.reason)) return error;
  throw error;
}
