import { createSecretKey, type KeyObject } from 'node:crypto';
import type { Recorder } from '../edge/recorder.js';
import { refusalFor } from '../edge/refuse.js';
import { SiteHeaders } from '../edge/site-headers.js';
import type { CompletedRequest, Handler } from '../http/handler.js';
import type { Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import type { Eventual } from '../util/eventual.js';
import { Admission } from './admission.js';
import { createBaseUrl } from './http/base-url.js';
import { checkUncompressed } from './http/body.js';
import { CLIENT_HEADERS, isPreflight, preflightReply, withSiteHeaders } from './http/cors.js';
import { withFormToken } from './http/form-token.js';
import { errorReply } from './http/json.js';
import type { Route } from './route.js';
import { Router } from './router.js';
import type { Services } from './services.js';
import { authenticate } from './tokens.js';

/** A group may be named `api` or `upload`, so a path that goes on with `M00/` or the like is left to the read path. */
const API_TARGET = /^(?:https?:\/\/[^/?]*)?\/*(\/(?:api|upload)(?!\/+M[\dA-F]{2}\/)(?:\/[^?]*)?)(?:\?(.*))?$/;

/** Takes the API's requests through its phases: route, authenticate, admit, handle, record. */
export class ApiHandler implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly #router: Router;
  readonly #key: KeyObject;
  readonly #admission: Admission;
  readonly #siteHeaders: SiteHeaders;
  readonly #baseUrlOf: (request: Request) => string;
  readonly #checkAliveUri: string;
  /** The calls under way. Each lasts until its reply is sent, since a streamed body still uses the services. */
  readonly #calls = new Set<Promise<void>>();

  constructor(
    { config, rules }: Services,
    routes: readonly Route[],
    private readonly readPath: Handler,
    private readonly recorder: Recorder,
  ) {
    const names = [...CLIENT_HEADERS, 'X-Forwarded-Proto'].map((name) => name.toLowerCase());
    this.headerNames = new Set([...readPath.headerNames, ...names]);
    this.#router = new Router(routes);
    this.#key = createSecretKey(rules.jwtSecret);
    this.#admission = new Admission(rules);
    this.#siteHeaders = new SiteHeaders(config);
    this.#baseUrlOf = createBaseUrl(rules.publicUrl, config.trustedProxies);
    this.#checkAliveUri = config.checkAlive.uri;
  }

  handle(request: Request): Eventual<Reply> {
    const target = this.#ownTarget(request);
    return target ? this.#serve(request, target[1]!, target[2] ?? '') : this.readPath.handle(request);
  }

  refuse(error: unknown, client: Client, request?: Request): Reply {
    if (!request || !this.#ownTarget(request)) return this.readPath.refuse(error, client, request);
    const refusal = refusalFor(error);
    this.recorder.refused(refusal, refusal.status, client, request);
    return withSiteHeaders(errorReply(refusal), request, this.#siteHeaders);
  }

  record(exchange: CompletedRequest): void {
    this.readPath.record(exchange);
  }

  /** Resolves when the calls under way have been answered. */
  async idle(): Promise<void> {
    await Promise.all(this.#calls);
  }

  #ownTarget({ target }: Request): RegExpExecArray | undefined {
    const match = API_TARGET.exec(target);
    return match && match[1] !== this.#checkAliveUri ? match : undefined;
  }

  async #serve(request: Request, path: string, query: string): Promise<Reply> {
    let end!: () => void;
    const ended = new Promise<void>((resolve) => (end = resolve));
    this.#calls.add(ended);
    const reply = await this.#answer(request, path, query).then(
      (answer) => withSiteHeaders(answer, request, this.#siteHeaders),
      (error) => this.refuse(error, request.client, request),
    );
    const release = (): void => {
      reply.release?.();
      this.#calls.delete(ended);
      end();
    };
    return { ...reply, release };
  }

  async #answer(request: Request, path: string, query: string): Promise<Reply> {
    if (isPreflight(request)) return preflightReply(request);
    const { route, params } = this.#router.find(request.method, path);
    const call = { request, params, query, baseUrl: this.#baseUrlOf(request) };
    if (route.scope === 'none')
      return route.ownerOf
        ? this.#admit(request, route.ownerOf(call), () => route.handle(call))
        : route.handle(call);
    const sent = await withFormToken(request, route);
    const caller = authenticate(sent.headers.authorization, route.scope, this.#key);
    return this.#admit(request, caller.owner, () => route.handle({ ...call, request: sent }, caller));
  }

  #admit(request: Request, owner: string, handle: () => Promise<Reply>): Promise<Reply> {
    if (!request.body) return handle();
    checkUncompressed(request);
    return this.#admission.run(owner, handle);
  }
}
