import { isIP } from 'node:net';
import type { ClusterRules } from '../../config/config.js';
import { canonicalHost } from '../../util/host.js';

export interface OutgoingRequest {
  readonly origin: string;
  readonly method: 'GET' | 'HEAD';
  readonly target: string;
  readonly headers: Readonly<Record<string, string>>;
}

/** Gives a header by its name in lower case, or '' if it is absent. */
export type PeerHeaders = (name: string) => string;

export interface ResponseHandler {
  onHead(status: number, header: PeerHeaders): void;
  /** The handler may keep `chunk`. It returns false to pause the response until it calls `resume`. */
  onData(chunk: Buffer): boolean;
  onEnd(): void;
  onError(error: Error): void;
}

export interface RequestControl {
  resume(): void;
  abort(): void;
}

/** Sends requests to peers. It enforces `connect_timeout`, and the caller enforces the other timeouts. */
export interface HttpClient {
  send(request: OutgoingRequest, handler: ResponseHandler): RequestControl;
  close(): void;
}

/** Shorter than any server's own, so that a connection is not reused just as the peer closes it. */
export const KEEP_ALIVE_MS = 4000;

/**
 * The name that a peer's certificate must have, or '' for its address. Node and undici would take
 * it from the Host header, which is the visitor's to choose.
 */
export function certificateName(origin: string, { peerHost }: ClusterRules): string {
  const name = canonicalHost(new URL(peerHost ? `https://${peerHost}` : origin).hostname);
  return isIP(name) ? '' : name;
}
