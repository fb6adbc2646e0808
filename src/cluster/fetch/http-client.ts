import { isIP } from 'node:net';
import type { Readable } from 'node:stream';
import type { ClusterRules } from '../../config/config.js';
import { canonicalHost } from '../../util/host.js';

export interface PeerRequest {
  readonly origin: string;
  readonly method: 'GET' | 'HEAD';
  readonly target: string;
  readonly headers: Readonly<Record<string, string>>;
}

export interface PeerResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Readable;
}

/** Carries requests to peers. It keeps `connect_timeout`, and the caller keeps the other limits through `signal`. */
export interface HttpClient {
  send(request: PeerRequest, signal: AbortSignal): Promise<PeerResponse>;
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
