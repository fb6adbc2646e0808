import type { Readable } from 'node:stream';
import type { Trace } from './trace.js';

/** A request as the core sees it, whichever transport it came by. */
export interface Request {
  readonly method: string;
  /** As sent: path and query, still percent-encoded. */
  readonly target: string;
  /** Such as `1.1`. */
  readonly httpVersion: string;
  /** By lower-case name. Only those in the handler's `headerNames` are sure to be here. */
  readonly headers: RequestHeaders;
  readonly client: Client;
  /** Absent if the request has none. */
  readonly body?: RequestBody;
  /** When the head was complete, by `performance.now()`. */
  readonly receivedAt: number;
  /** Set only with `log_level = debug`. */
  trace?: Trace;
}

export type RequestHeaders = Readonly<Record<string, string | undefined>>;

export interface RequestBody {
  /** Unknown for a chunked body. */
  readonly length: number | undefined;
  /**
   * Call this at most once. It sends `100 Continue` if the client is waiting for that. The socket is read only as fast
   * as the stream is consumed, and the caller may keep each chunk. If the client leaves or stalls, the stream gives the
   * bytes that did arrive and then fails with a `Refusal`. Whatever is unread when the reply is ready is dropped.
   */
  open(): Readable;
}

export interface Client {
  /** `unix` on a Unix socket. It may be unknown if the client left before it was accepted. */
  readonly address: string | undefined;
  /** Whether it is connected to this node by TLS. */
  readonly isSecure?: boolean;
  /** Aborts when the client hangs up. */
  readonly gone: AbortSignal;
}
