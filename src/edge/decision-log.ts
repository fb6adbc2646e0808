import type { Config } from '../config/config.js';
import type { CompletedRequest, Handler } from '../http/handler.js';
import type { ServedFrom, Reply } from '../http/reply.js';
import type { Client, Request } from '../http/request.js';
import { Trace } from '../http/trace.js';
import { createClientAddress } from '../observe/client-address.js';
import type { Logger } from '../observe/log.js';
import { maskedUrl } from '../observe/masking.js';
import { messageOf } from '../util/errors.js';
import type { Eventual } from '../util/eventual.js';
import { refusalFor } from './refuse.js';

const SERVED_FROM: Record<ServedFrom, string> = {
  cache: 'served from memory',
  disk: 'served from disk',
  peer: 'served from another member',
  daemon: 'served from a storage daemon',
  thumbnail: 'served a thumbnail',
  s3: 'served from S3',
};

/** The parameters that bear on a decision. Any other may be some application's secret, and is left out. */
const LOGGED_PARAMETER = /^(?:token|ts|jwt|w|h|fit|format|start|end|inline|redirect|stored)=/;

/** Logs one line for each request, saying what was done and why. It exists only with `log_level = debug`. */
export class DecisionLog implements Handler {
  readonly headerNames: ReadonlySet<string>;
  readonly #addressOf: ReturnType<typeof createClientAddress>;
  /** An unreadable head has no `Request` to hold its trace, so the trace is kept by reply. */
  readonly #ofBadHeads = new WeakMap<Reply, Trace>();

  constructor(
    { trustedProxies }: Config,
    private readonly log: Logger,
    private readonly next: Handler,
  ) {
    this.headerNames = next.headerNames;
    this.#addressOf = createClientAddress(trustedProxies);
  }

  handle(request: Request): Eventual<Reply> {
    request.trace = new Trace();
    return this.next.handle(request);
  }

  refuse(error: unknown, client: Client, request?: Request): Reply {
    const trace = request ? (request.trace ??= new Trace()) : new Trace();
    const reply = this.next.refuse(error, client, request);
    trace.refused(refusalFor(error));
    if (!request) this.#ofBadHeads.set(reply, trace);
    return reply;
  }

  record(completed: CompletedRequest): void {
    this.next.record(completed);
    const { client, request, reply, bytesSent, endedAt, error } = completed;
    const trace = request ? request.trace : this.#ofBadHeads.get(reply);
    // The request began before the reload that turned this log on, so it has no trace.
    if (!trace) return;

    const outcome = outcomeOf(reply, trace) + (error ? `, but cut short: ${messageOf(error)}` : '');
    const fields = {
      status: reply.status,
      reason: trace.refusal?.reason,
      client: this.#addressOf(client.address, request?.headers['x-forwarded-for']),
      method: request?.method,
      url: request && loggedUrl(request.target),
      range: request?.headers.range && maskedUrl(request.headers.range),
      rewrittenTo: trace.rewrite && loggedUrl(trace.rewrite.target),
      rule: trace.rewrite && maskedUrl(trace.rewrite.pattern.source),
      steps: trace.steps.length > 0 ? trace.steps.map(maskedUrl) : undefined,
      bytes: bytesSent,
      milliseconds: request && Number((endedAt - request.receivedAt).toFixed(2)),
    };
    // A cause may quote part of a wrongly built link.
    this.log.debug(fields, maskedUrl(outcome));
  }
}

function outcomeOf({ status, headers, servedFrom }: Reply, { refusal }: Trace): string {
  if (refusal) return `refused: ${refusal.message}`;
  if (headers['X-Accel-Redirect']) return 'left to nginx to send from disk';
  if (servedFrom)
    return status === 304 ? "not sent, since the client's copy is current" : SERVED_FROM[servedFrom];
  return status === 302 ? 'redirected' : 'answered';
}

function loggedUrl(target: string): string {
  const [path, ...queries] = target.split('?');
  const parameters = queries.join('?').split('&');
  const query = parameters.filter((parameter) => LOGGED_PARAMETER.test(parameter)).join('&');
  return maskedUrl(query ? `${path}?${query}` : path!);
}
