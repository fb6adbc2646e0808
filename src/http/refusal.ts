import { STATUS_CODES } from 'node:http';
import { StacklessError } from '../util/errors.js';
import type { Reply, ReplyHeaders } from './reply.js';

/** Every reason not to serve a request, with its status. */
const STATUS_BY_REASON = {
  bad_request: 400,
  bad_id: 400,
  bad_query: 400,
  thumbnail_size: 400,
  incomplete: 400,
  unsupported: 400,
  no_backend: 400,
  api_token: 401,
  scope: 403,
  not_owner: 403,
  signature: 403,
  token_missing: 403,
  token_wrong: 403,
  token_expired: 403,
  referer: 403,
  address: 403,
  peer_denied: 403,
  not_ours: 404,
  not_found: 404,
  not_in_cluster: 404,
  method: 405,
  head_timeout: 408,
  body_timeout: 408,
  conflict: 409,
  precondition: 412,
  too_large: 413,
  extension: 415,
  media_type: 415,
  not_a_picture: 415,
  range: 416,
  expectation: 417,
  picture_too_large: 422,
  hash_mismatch: 422,
  head_too_large: 431,
  // 499 is nginx's status for a client that has left. It appears only in logs and metrics.
  client_gone: 499,
  unreadable: 500,
  damaged: 500,
  internal: 500,
  peer_failed: 502,
  backend_failed: 502,
  s3_failed: 502,
  state_unavailable: 503,
  overloaded: 503,
  no_peer: 503,
  store_lost: 503,
  peer_timeout: 504,
  s3_timeout: 504,
  no_space: 507,
} as const;

export type RefusalReason = keyof typeof STATUS_BY_REASON;

/** Thrown by any phase. The message is for the operator's log: clients get only the status. */
export class Refusal extends StacklessError {
  readonly status: number;

  constructor(
    readonly reason: RefusalReason,
    message: string,
    readonly headers?: ReplyHeaders,
  ) {
    super(message);
    this.status = STATUS_BY_REASON[reason];
  }
}

/** A refusal whose message is also sent to the client. The message must name no path, address or secret. */
export class ExplainedRefusal extends Refusal {}

/** The reply was abandoned because of the client, not because of this server. */
export class ClientGone extends Refusal {
  constructor(readonly stalled: boolean) {
    super('client_gone', stalled ? 'the client read nothing for edge.send_timeout' : 'the client left');
  }
}

export function badRequest(message: string): ExplainedRefusal {
  return new ExplainedRefusal('bad_request', message);
}

/** A reply that no cache keeps. The body is the status phrase unless one is given. */
export function uncachedReply(
  status: number,
  headers?: ReplyHeaders,
  body: Buffer = Buffer.from(`${status} ${STATUS_CODES[status] ?? ''}\n`),
): Reply {
  return {
    status,
    headers: {
      'Content-Type': 'text/plain',
      'Content-Length': String(body.length),
      'Cache-Control': 'no-store',
      'X-Content-Type-Options': 'nosniff',
      ...headers,
    },
    body: [body],
  };
}
