import { antiStealOf, Authoriser } from '../access/authorise.js';
import type { FileRequest } from '../access/file-request.js';
import { checkReferer } from '../access/referers.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Config } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import type { Exchange, Handler } from '../http/handler.js';
import { Refusal, uncachedReply } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import type { Source } from '../http/source.js';
import { parseTarget } from '../http/target.js';
import type { Store } from '../store/store.js';
import type { Eventual } from '../util/eventual.js';
import { checkAliveReply } from './check-alive.js';
import { headersRead } from './headers-read.js';
import { Finder, type Located } from './locate.js';
import { idInPath } from './parse.js';
import type { Recorder } from './recorder.js';
import { refusalFor, refusalReply } from './refuse.js';
import { Responder } from './respond.js';
import { addHeaders, SiteHeaders } from './site-headers.js';

/** Replies to fixed paths, which need no token. A path has no leading slash. */
export type Pages = ReadonlyMap<string, () => Reply>;

/** The read path: parse, authorise, locate, respond, record. It never touches a socket. */
export class Edge implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly logsEveryClient: boolean;
  readonly #pages: Pages;
  readonly #authoriser: Authoriser;
  readonly #finder: Finder;
  readonly #responder: Responder;
  readonly #siteHeaders: SiteHeaders;

  constructor(
    private readonly config: Config,
    private readonly store: Store,
    cluster: Cluster,
    private readonly recorder: Recorder,
    pages: Pages,
  ) {
    const checkAlive = (): Reply => checkAliveReply(cluster.members, config);
    this.headerNames = headersRead(config);
    this.logsEveryClient = config.accessLog !== undefined;
    this.#pages = new Map([[parseTarget(config.checkAlive.uri).path, checkAlive], ...pages]);
    this.#authoriser = new Authoriser(config);
    this.#finder = new Finder(config, store, cluster, recorder);
    this.#responder = new Responder(config.responses);
    this.#siteHeaders = new SiteHeaders(config);
  }

  handle(request: Request): Eventual<Reply> {
    const { config } = this;
    const { method, headers, client } = request;
    let id: FileId | undefined;
    try {
      if (method !== 'GET' && method !== 'HEAD')
        return this.#finish(this.#answerOtherMethod(method), request);
      const { path, query } = parseTarget(request.target);
      const page = this.#pages.get(path);
      if (page) return this.#finish(page(), request);
      id = idInPath(path, config.urls, this.store.recall(path));

      if (config.referers) checkReferer(headers.referer, config.referers);
      const grant = this.#authoriser.authorise(id, query, headers, antiStealOf(config, id.group));
      const asked = { request, id, path, query, grant };

      const located = this.#finder.locate(asked);
      if (!(located instanceof Promise)) return this.#respond(asked, located);
      return located
        .then((found) => this.#respond(asked, found))
        .catch((error) => this.refuse(error, client, request, id));
    } catch (error) {
      return this.refuse(error, client, request, id);
    }
  }

  /** A whole file by its id, for a caller that has checked the right to it, and that releases it. */
  async open(text: string, { client, headers: { host } }: Request): Promise<Source> {
    const { urls } = this.config;
    const id = idInPath(text, { ...urls, groupInUrl: 'either' });
    const path = urls.groupInUrl === 'never' ? id.logicName : id.text;
    const request = {
      method: 'GET',
      target: `/${path}`,
      httpVersion: '1.1',
      headers: { host },
      client,
      receivedAt: performance.now(),
    };
    const grant = {
      by: 'bypass',
      expiresAt: Infinity,
      secret: antiStealOf(this.config, id.group)?.secret,
    } as const;
    return (await this.#finder.locate({ request, id, path, query: '', grant })) as Source;
  }

  refuse(error: unknown, client: Client, request?: Request, id?: FileId): Reply {
    const refusal = refusalFor(error);
    const reply = refusalReply(refusal, id && antiStealOf(this.config, id.group), this.config.responses);
    this.recorder.refused(refusal, reply.status, client, request);
    return this.#finish(reply, request, id);
  }

  record(exchange: Exchange): void {
    this.recorder.finished(exchange);
  }

  #answerOtherMethod(method: string): Reply {
    const { hasCors } = this.#siteHeaders;
    if (hasCors && method === 'OPTIONS') return this.#siteHeaders.preflight();
    throw new Refusal('method', 'only GET and HEAD are served', {
      Allow: hasCors ? 'GET, HEAD, OPTIONS' : 'GET, HEAD',
    });
  }

  #respond(asked: FileRequest, located: Located): Reply {
    const { request, id } = asked;
    if (typeof located === 'string')
      return this.#finish(uncachedReply(302, { Location: located }), request, id);
    return this.#responder.respond(asked, located, this.#siteHeaders.for(request.headers), this.#labelOf(id));
  }

  /** For every reply that is not a file. */
  #finish(reply: Reply, request: Request | undefined, id?: FileId): Reply {
    const headers = addHeaders({ ...reply.headers }, this.#siteHeaders.for(request?.headers));
    return { ...reply, headers, group: id && this.#labelOf(id) };
  }

  /** Visitors can make up groups, and must not be able to make up labels. */
  #labelOf({ group }: FileId): string {
    return this.config.groups.find(({ name }) => name === group)?.name ?? 'other';
  }
}
