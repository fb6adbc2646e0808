import { authorise } from '../access/authorise.js';
import type { FileRequest } from '../access/file-request.js';
import type { Cluster } from '../cluster/cluster.js';
import { HOP_HEADERS } from '../cluster/fetch/hop.js';
import type { AntiSteal, Config } from '../config/config.js';
import type { Exchange, Handler } from '../http/handler.js';
import { PRECONDITION_HEADERS } from '../http/preconditions.js';
import { Refusal, uncachedReply } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import { parseTarget } from '../http/target.js';
import type { Logger } from '../observe/log.js';
import type { Store } from '../store/store.js';
import type { Eventual } from '../util/eventual.js';
import { checkAliveReply } from './check-alive.js';
import { Finder, type Located } from './locate.js';
import { idInPath } from './parse.js';
import { Recorder } from './recorder.js';
import { refusalFor, refusalReply } from './refuse.js';
import { Responder } from './respond.js';

/** Replies to fixed paths, which need no token. A path has no leading slash. */
export type Pages = ReadonlyMap<string, () => Reply>;

/** The read path: parse, authorise, locate, respond, record. It never touches a socket. */
export class Edge implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly #antiSteal: ReadonlyMap<string, AntiSteal | undefined>;
  readonly #pages: Pages;
  readonly #finder: Finder;
  readonly #responder: Responder;
  readonly #recorder: Recorder;

  constructor(
    private readonly config: Config,
    store: Store,
    cluster: Cluster,
    log: Logger,
    pages: Pages,
  ) {
    this.#antiSteal = new Map(config.groups.map((group) => [group.name, group.antiSteal]));
    const checkAlive = (): Reply => checkAliveReply(cluster.members, config);
    this.#pages = new Map([[parseTarget(config.checkAlive.uri).path, checkAlive], ...pages]);
    this.#responder = new Responder(config.responses);
    this.#recorder = new Recorder(log);
    this.#finder = new Finder(config, store, cluster, this.#recorder);
    const bypassHeaders = [config, ...config.groups].flatMap(
      ({ antiSteal }) => antiSteal?.bypassHeader?.name ?? [],
    );
    this.headerNames = new Set([
      ...PRECONDITION_HEADERS,
      'range',
      'if-range',
      ...HOP_HEADERS,
      ...bypassHeaders,
    ]);
  }

  handle(request: Request): Eventual<Reply> {
    let antiSteal: AntiSteal | undefined;
    try {
      if (request.method !== 'GET' && request.method !== 'HEAD') {
        throw new Refusal('method', 'only GET and HEAD are served', { Allow: 'GET, HEAD' });
      }
      const { path, query } = parseTarget(request.target);
      const page = this.#pages.get(path);
      if (page) return page();

      const id = idInPath(path, this.config.urls);
      antiSteal = this.#antiSteal.has(id.group) ? this.#antiSteal.get(id.group) : this.config.antiSteal;
      const asked = { request, id, path, query, grant: authorise(id, query, request.headers, antiSteal) };

      const located = this.#finder.locate(asked);
      if (!(located instanceof Promise)) return this.#respond(asked, located);
      return located
        .then((found) => this.#respond(asked, found))
        .catch((error) => this.refuse(error, request.client, request));
    } catch (error) {
      return this.refuse(error, request.client, request, antiSteal);
    }
  }

  #respond(asked: FileRequest, located: Located): Reply {
    return typeof located === 'string'
      ? uncachedReply(302, { Location: located })
      : this.#responder.respond(asked, located);
  }

  refuse(error: unknown, client: Client, request?: Request, antiSteal?: AntiSteal): Reply {
    const refusal = refusalFor(error);
    const reply = refusalReply(refusal, antiSteal, this.config.responses);
    this.#recorder.refused(refusal, reply.status, client, request);
    return reply;
  }

  record(exchange: Exchange): void {
    this.#recorder.finished(exchange);
  }

  close(): void {
    this.#recorder.close();
  }
}
