import { authorise } from '../access/authorise.js';
import type { AntiSteal, Config } from '../config/config.js';
import type { Exchange, Handler } from '../http/handler.js';
import { PRECONDITION_HEADERS } from '../http/preconditions.js';
import { Refusal } from '../http/refusal.js';
import type { Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import { parseTarget } from '../http/target.js';
import type { Logger } from '../observe/log.js';
import type { LocalFile } from '../store/local-file.js';
import { Miss } from '../store/locator.js';
import { Store } from '../store/store.js';
import { messageOf } from '../util/errors.js';
import type { Eventual } from '../util/eventual.js';
import type { FileRequest } from './file-request.js';
import { idInPath } from './parse.js';
import { Recorder } from './recorder.js';
import { refusalReply } from './refuse.js';
import { Responder } from './respond.js';

/** Replies to fixed paths, which need no token. A path has no leading slash. */
export type Pages = ReadonlyMap<string, () => Reply>;

/** The read path: parse, authorise, locate, respond, record. It never touches a socket. */
export class Edge implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly #antiSteal: ReadonlyMap<string, AntiSteal | undefined>;
  readonly #store: Store;
  readonly #responder: Responder;
  readonly #recorder: Recorder;

  constructor(
    private readonly config: Config,
    log: Logger,
    private readonly pages: Pages,
  ) {
    this.#antiSteal = new Map(config.groups.map((group) => [group.name, group.antiSteal]));
    this.#store = new Store(config);
    this.#responder = new Responder(config.responses);
    this.#recorder = new Recorder(log);
    const bypassHeaders = [config, ...config.groups].flatMap(
      ({ antiSteal }) => antiSteal?.bypassHeader?.name ?? [],
    );
    this.headerNames = new Set([...PRECONDITION_HEADERS, 'range', 'if-range', ...bypassHeaders]);
  }

  handle(request: Request): Eventual<Reply> {
    let antiSteal: AntiSteal | undefined;
    try {
      if (request.method !== 'GET' && request.method !== 'HEAD') {
        throw new Refusal('method', 'only GET and HEAD are served', { Allow: 'GET, HEAD' });
      }
      const { path, query } = parseTarget(request.target);
      const page = this.pages.get(path);
      if (page) return page();

      const id = idInPath(path, this.config.urls);
      antiSteal = this.#antiSteal.has(id.group) ? this.#antiSteal.get(id.group) : this.config.antiSteal;
      const asked = { request, id, query, grant: authorise(id, query, request.headers, antiSteal) };

      const local = this.#store.find(id, request.receivedAt);
      const reply =
        local instanceof Promise
          ? local.then((found) => this.#answer(asked, found))
          : this.#answer(asked, local);
      return reply instanceof Promise
        ? reply.catch((error) => this.refuse(error, request.client, request))
        : reply;
    } catch (error) {
      return this.refuse(error, request.client, request, antiSteal);
    }
  }

  #answer(asked: FileRequest, local: LocalFile | Miss): Eventual<Reply> {
    if (local instanceof Miss) throw new Refusal('not_found', local.why);
    if (local.wrongSize) {
      const message = `the file has ${local.size} bytes but its id says ${asked.id.size}; it is served as it is`;
      this.#recorder.noticed('wrong_size', message, asked.request);
    }
    return this.#responder.respond(asked, local);
  }

  refuse(error: unknown, client: Client, request?: Request, antiSteal?: AntiSteal): Reply {
    const refusal =
      error instanceof Refusal
        ? error
        : Object.assign(new Refusal('internal', messageOf(error)), { cause: error });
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
