import { Authoriser, type Grant } from '../access/authorise.js';
import type { FileRequest } from '../access/file-request.js';
import { antiStealOf, idInUrl, idOf, isObject, pathOf, type AnyId } from '../access/names.js';
import { checkReferer } from '../access/referers.js';
import type { Cluster } from '../cluster/cluster.js';
import { groupNamed, type Config } from '../config/config.js';
import type { Exchange, Handler } from '../http/handler.js';
import { Refusal, uncachedReply } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import type { Source } from '../http/source.js';
import { parseTarget } from '../http/target.js';
import type { Objects } from '../s3/objects.js';
import type { Store } from '../store/store.js';
import type { Thumbnails } from '../thumbnails/thumbnails.js';
import type { Eventual } from '../util/eventual.js';
import { checkAliveReply } from './check-alive.js';
import { headersRead } from './headers-read.js';
import { inputRequest } from './input.js';
import { Finder, type Located } from './locate.js';
import { Places } from './places.js';
import type { Recorder } from './recorder.js';
import { refusalFor, refusalReply } from './refuse.js';
import { Responder } from './respond.js';
import { createRewriter, type Rewriter } from './rewrite.js';
import { addHeaders, SiteHeaders } from './site-headers.js';
import type { SizedName } from './sized-name.js';
import { ThumbnailFinder } from './thumbnail-finder.js';

/** Replies to fixed paths, which need no token. A path has no leading slash. */
export type Pages = ReadonlyMap<string, () => Reply>;

export interface EdgeParts {
  readonly store: Store;
  readonly cluster: Cluster;
  readonly recorder: Recorder;
  readonly pages: Pages;
  readonly thumbnails?: Thumbnails;
  readonly objects?: Objects;
}

/** The read path: parse, authorise, locate, respond, record. It never touches a socket. */
export class Edge implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly #store: Store;
  readonly #recorder: Recorder;
  readonly #pages: Pages;
  readonly #rewrite: Rewriter | undefined;
  readonly #authoriser: Authoriser;
  readonly #places: Places;
  readonly #thumbnails: ThumbnailFinder | undefined;
  readonly #responder: Responder;
  readonly #siteHeaders: SiteHeaders;

  constructor(
    private readonly config: Config,
    { store, cluster, recorder, pages, thumbnails, objects }: EdgeParts,
  ) {
    const checkAlive = (): Reply => checkAliveReply(cluster.members, config);
    this.headerNames = headersRead(config);
    this.#store = store;
    this.#recorder = recorder;
    this.#pages = new Map([[parseTarget(config.checkAlive.uri).path, checkAlive], ...pages]);
    this.#rewrite = createRewriter(config);
    this.#authoriser = new Authoriser(config);
    this.#places = new Places(store, new Finder(config, store, cluster, recorder), objects);
    this.#thumbnails = thumbnails && new ThumbnailFinder(config, thumbnails, this.#places);
    this.#responder = new Responder(config.responses);
    this.#siteHeaders = new SiteHeaders(config);
  }

  handle(request: Request): Eventual<Reply> {
    const { method, headers, client } = request;
    let id: AnyId | undefined;
    try {
      if (method !== 'GET' && method !== 'HEAD')
        return this.#finish(this.#answerOtherMethod(request), request);
      const target = this.#rewrite?.(request.target) ?? request.target;
      const { path, query } = parseTarget(target);
      const page = this.#pages.get(path);
      if (page) return this.#finish(page(), request);
      id = idInUrl(path, target, this.config, this.#store.recall(path) ?? this.#thumbnails?.recall(path));
      const sized = this.#thumbnails?.sizedName(id, query);

      if (this.config.referers) checkReferer(headers.referer, this.config.referers);
      const grant = this.#authoriser.authorise(
        id,
        query,
        headers,
        antiStealOf(id, this.config),
        sized?.original,
      );
      const asked = { request, id, path, query, grant };

      const located = this.#thumbnails?.locate(asked, sized) ?? this.#places.locate(asked);
      if (!(located instanceof Promise)) return this.#respond(asked, located, sized);
      return located
        .then((found) => this.#respond(asked, found, sized))
        .catch((error) => this.refuse(error, client, request, id));
    } catch (error) {
      return this.refuse(error, client, request, id);
    }
  }

  /** A whole file by its id, for a caller that has checked the right to it, and that releases it. */
  async open(text: string, request: Request): Promise<Source> {
    const id = idOf(text, this.config);
    const path = pathOf(id, this.config);
    const grant: Grant = { by: 'bypass', expiresAt: Infinity, secret: antiStealOf(id, this.config)?.secret };
    const input = inputRequest({ request, id, path, query: '', grant }, id, 'GET', () => request.client.gone);
    return (await this.#places.locate(input)) as Source;
  }

  refuse(error: unknown, client: Client, request?: Request, id?: AnyId): Reply {
    const refusal = refusalFor(error);
    const reply = refusalReply(refusal, id && antiStealOf(id, this.config), this.config.responses);
    this.#recorder.refused(refusal, reply.status, client, request);
    return this.#finish(reply, request, id);
  }

  record(exchange: Exchange): void {
    this.#recorder.finished(exchange);
  }

  #answerOtherMethod({ method, target }: Request): Reply {
    // HAProxy probes with OPTIONS unless it is told otherwise.
    const page = method === 'OPTIONS' && this.#pages.get(parseTarget(this.#rewrite?.(target) ?? target).path);
    if (page) return page();
    const { hasCors } = this.#siteHeaders;
    if (hasCors && method === 'OPTIONS') return this.#siteHeaders.preflight();
    throw new Refusal('method', 'only GET and HEAD are served', {
      Allow: hasCors ? 'GET, HEAD, OPTIONS' : 'GET, HEAD',
    });
  }

  #respond(asked: FileRequest<AnyId>, located: Located, sized: SizedName | undefined): Reply {
    const { request, id, query } = asked;
    if (typeof located === 'string')
      return this.#finish(uncachedReply(302, { Location: located }), request, id);
    const isNegotiated = located.origin === 'thumbnail' && this.#thumbnails!.isNegotiated(sized, query);
    const siteHeaders = this.#siteHeaders.for(request.headers, isNegotiated);
    return this.#responder.respond(asked, located, siteHeaders, this.#labelOf(id));
  }

  /** For every reply that is not a file. */
  #finish(reply: Reply, request: Request | undefined, id?: AnyId): Reply {
    const headers = addHeaders({ ...reply.headers }, this.#siteHeaders.for(request?.headers));
    return { ...reply, headers, group: id && this.#labelOf(id) };
  }

  /** Visitors can make up groups, and must not be able to make up labels. */
  #labelOf(id: AnyId): string {
    return isObject(id) ? id.group : (groupNamed(this.config, id.group)?.name ?? 'other');
  }
}
