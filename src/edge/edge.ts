import { Authoriser } from '../access/authorise.js';
import type { FileRequest, Grant } from '../access/file-request.js';
import { antiStealOf, idInUrl, idOf, isObject, pathOf, type AnyId } from '../access/names.js';
import { checkReferer } from '../access/referers.js';
import { groupNamed, type Config } from '../config/config.js';
import type { CompletedRequest, Handler } from '../http/handler.js';
import { Refusal, uncachedReply } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import type { Representation } from '../http/representation.js';
import { parseTarget } from '../http/target.js';
import type { Thumbnails } from '../thumbnails/thumbnails.js';
import type { Eventual } from '../util/eventual.js';
import { checkAliveReply } from './check-alive.js';
import { headersRead } from './headers-read.js';
import { refusalFor, refusalReply } from './refuse.js';
import { inputRequest } from './resolver/input.js';
import { Resolver, type Resolved, type ResolverParts } from './resolver/resolver.js';
import type { SizedName } from './resolver/sized-name.js';
import { ThumbnailResolver } from './resolver/thumbnail-resolver.js';
import { Responder } from './respond.js';
import { createRewriter, type Rewriter } from './rewrite.js';
import { addHeaders, SiteHeaders } from './site-headers.js';

/** Replies to fixed paths, which need no token. A path has no leading slash. */
export type Pages = ReadonlyMap<string, () => Reply>;

interface EdgeParts extends ResolverParts {
  readonly pages: Pages;
  readonly thumbnails?: Thumbnails;
}

/** What a URL asks for. */
interface Parsed {
  readonly id: AnyId;
  readonly path: string;
  readonly query: string;
  /** Set when the id may name a thumbnail. */
  readonly sized: SizedName | undefined;
}

/** The read path. It never touches a socket. */
export class Edge implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly #pages: Pages;
  readonly #longestPage: number;
  readonly #rewrite: Rewriter | undefined;
  readonly #authoriser: Authoriser;
  readonly #resolver: Resolver;
  readonly #thumbnails: ThumbnailResolver | undefined;
  readonly #responder: Responder;
  readonly #siteHeaders: SiteHeaders;

  constructor(
    private readonly config: Config,
    private readonly parts: EdgeParts,
  ) {
    const checkAlive = (): Reply => checkAliveReply(parts.membership.current, config);
    this.headerNames = headersRead(config);
    this.#pages = new Map([[parseTarget(config.checkAlive.uri).path, checkAlive], ...parts.pages]);
    this.#longestPage = Math.max(...[...this.#pages.keys()].map((path) => path.length));
    this.#rewrite = createRewriter(config);
    this.#authoriser = new Authoriser(config);
    this.#resolver = new Resolver(config, parts);
    this.#thumbnails = parts.thumbnails && new ThumbnailResolver(config, parts.thumbnails, this.#resolver);
    this.#responder = new Responder(config.responses);
    this.#siteHeaders = new SiteHeaders(config);
  }

  /** Parse, authorise, resolve, respond. The transport calls the fifth phase, `record`, once the reply has been sent. */
  handle(request: Request): Eventual<Reply> {
    let id: AnyId | undefined;
    try {
      const parsed = this.#parse(request);
      if ('status' in parsed) return this.#finish(parsed, request);
      id = parsed.id;
      const asked = this.#authorise(request, parsed);
      const resolved = this.#resolve(asked, parsed);
      if (!(resolved instanceof Promise)) return this.#respond(asked, parsed, resolved);
      return resolved
        .then((late) => this.#respond(asked, parsed, late))
        .catch((error) => this.refuse(error, request.client, request, id));
    } catch (error) {
      return this.refuse(error, request.client, request, id);
    }
  }

  /** Opens a whole file by its id. The caller must have authorised the request, and must release the file. */
  async open(text: string, request: Request): Promise<Representation> {
    const id = idOf(text, this.config);
    const path = pathOf(id, this.config);
    const grant: Grant = { by: 'bypass', expiresAt: Infinity, secret: antiStealOf(id, this.config)?.secret };
    const input = inputRequest({ request, id, path, query: '', grant }, id, 'GET', () => request.client.gone);
    return (await this.#resolver.resolve(input)) as Representation;
  }

  refuse(error: unknown, client: Client, request?: Request, id?: AnyId): Reply {
    const refusal = refusalFor(error);
    const reply = refusalReply(refusal, id && antiStealOf(id, this.config), this.config.responses);
    this.parts.recorder.refused(refusal, reply.status, client, request);
    return this.#finish(reply, request, id);
  }

  record(completed: CompletedRequest): void {
    this.parts.recorder.finished(completed);
  }

  /** Gives a reply if the request is not for a file. */
  #parse(request: Request): Parsed | Reply {
    if (request.method !== 'GET' && request.method !== 'HEAD') return this.#answerOtherMethod(request);
    const target = this.#rewrite?.(request.target, request.trace) ?? request.target;
    const { path, query } = parseTarget(target);
    // A map lookup hashes the whole path. An id is nearly always longer than any page's path, so it skips the lookup.
    const page = path.length <= this.#longestPage && this.#pages.get(path);
    if (page) return page();
    const id = idInUrl(
      path,
      target,
      this.config,
      this.parts.store.recall(path) ?? this.#thumbnails?.recall(path),
    );
    return { id, path, query, sized: this.#thumbnails?.sizedName(id, query) };
  }

  #authorise(request: Request, { id, path, query, sized }: Parsed): FileRequest<AnyId> {
    const { config } = this;
    if (config.referers) checkReferer(request.headers.referer, config.referers);
    const grant = this.#authoriser.authorise(
      id,
      query,
      request.headers,
      antiStealOf(id, config),
      sized?.original,
    );
    return { request, id, path, query, grant };
  }

  #resolve(asked: FileRequest<AnyId>, { sized }: Parsed): Eventual<Resolved> {
    return this.#thumbnails ? this.#thumbnails.resolve(asked, sized) : this.#resolver.resolve(asked);
  }

  #answerOtherMethod({ method, target }: Request): Reply {
    // HAProxy probes with OPTIONS unless it is told otherwise.
    const page = method === 'OPTIONS' && this.#pages.get(parseTarget(this.#rewrite?.(target) ?? target).path);
    if (page) return page();
    const { hasCors } = this.#siteHeaders;
    if (hasCors && method === 'OPTIONS') return this.#siteHeaders.preflight();
    const isUpload = !this.config.api && /^\/(?:api|upload)\//.test(target);
    const hint = isUpload ? '; the upload API is off, because edge.api.jwt_secret is not set' : '';
    throw new Refusal('method', `only GET and HEAD are served${hint}`, {
      Allow: hasCors ? 'GET, HEAD, OPTIONS' : 'GET, HEAD',
    });
  }

  #respond(asked: FileRequest<AnyId>, { sized }: Parsed, resolved: Resolved): Reply {
    const { request, id, query } = asked;
    if (typeof resolved === 'string')
      return this.#finish(uncachedReply(302, { Location: resolved }), request, id);
    const isNegotiated = resolved.servedFrom === 'thumbnail' && this.#thumbnails!.isNegotiated(sized, query);
    const siteHeaders = this.#siteHeaders.for(request.headers, isNegotiated);
    return this.#responder.respond(asked, resolved, siteHeaders, this.#labelOf(id));
  }

  /** Adds the site's headers and the group's label to a reply that is not a file. */
  #finish(reply: Reply, request: Request | undefined, id?: AnyId): Reply {
    // Adding a property to a copy made by a spread is ten times as slow, since V8 makes a new hidden class each time.
    const headers = addHeaders(Object.assign({}, reply.headers), this.#siteHeaders.for(request?.headers));
    return Object.assign({}, reply, { headers, group: id && this.#labelOf(id) });
  }

  /** The group's label in metrics. Unknown groups share one, or visitors could create any number of labels. */
  #labelOf(id: AnyId): string {
    return isObject(id) ? id.group : (groupNamed(this.config, id.group)?.name ?? 'other');
  }
}
