import type { Eventual } from '../util/eventual.js';
import type { Reply } from './reply.js';
import type { Client, Request } from './request.js';

/** What the transports call for each request. No method throws or rejects. */
export interface Handler {
  /** The request headers that `handle` reads, in lower case. */
  readonly headerNames: ReadonlySet<string>;
  handle(request: Request): Eventual<Reply>;
  /** The answer when the transport rejects a head, or when a body fails before its first byte. */
  refuse(error: unknown, client: Client, request?: Request): Reply;
  /** Called once for every reply, after it has been sent or abandoned. */
  record(completed: CompletedRequest): void;
}

/** A request whose reply has been sent or abandoned. */
export interface CompletedRequest {
  readonly client: Client;
  /** Absent when the head could not be read. */
  readonly request: Request | undefined;
  readonly reply: Reply;
  /** Body bytes handed to the kernel. */
  readonly bytesSent: number;
  /** By `performance.now()`. */
  readonly endedAt: number;
  /** Why the reply was cut short. */
  readonly error?: unknown;
}
