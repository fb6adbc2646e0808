import type { FileId } from '../../fastdfs/file-id.js';
import type { Slice } from '../../http/range.js';
import type { Member } from '../members.js';
import type { PeerResponse } from './peer-response.js';

/**
 * A file up to this size is fetched whole and checked before any of
 * it is sent, so the visitor never sees a broken fetch.
 */
export const SMALL_FILE_BYTES = 256 * 1024;

/** Which members to ask for a file, and when to conclude that it does not exist. */
export interface FetchPlan {
  readonly source: Member | undefined;
  /** In order, and never this node. Empty if every other member is down. */
  readonly candidates: readonly Member[];
  /** Who must answer "no such file" for the result to be a 404: the source, any one candidate, or all of them. */
  readonly missingIf: 'source' | 'any' | 'all';
  /** Whether replication should long have brought the file to every member. */
  readonly isOld: boolean;
}

/** The parts of a visitor's request that are forwarded to a peer. */
export interface PeerRequest {
  readonly id: FileId;
  readonly isOwnGroup: boolean;
  /** See `sizeIfPacked`. */
  readonly sizeIfPacked: number | undefined;
  /** Whether the token check is left to the peer. */
  readonly isAuthorisedByPeer: boolean;
  /** The id, as the visitor's URL had it. */
  readonly path: string;
  /** Set if this node has checked the visitor's credential. It then signs the request to the peer with this secret. */
  readonly secret: Buffer | undefined;
  /** Without `secret`, the visitor's own token parameters are passed on. Each ends in `&`. */
  readonly visitorToken: string;
  /** The query parameters that mark the request as forwarded. */
  readonly flags: string;
  readonly headers: Readonly<Record<string, string>>;
}

/** The bytes to fetch along with a file's size and date. */
export type WantedBytes = Slice | 'whole' | 'none';

/**
 * The bytes to read from a file of `size`.
 * A wanted slice was based on the id's size, and is dropped if it does not fit.
 */
export function sliceOf(wanted: WantedBytes, size: number): Slice {
  if (typeof wanted !== 'string' && wanted.offset + wanted.length <= size) return wanted;
  return { offset: 0, length: wanted === 'whole' ? size : 0 };
}

/** One way to reach one member: its HTTP server at one address, or its daemon. */
export interface Route {
  /** For the log, and for remembering its health. */
  readonly name: string;
  readonly servedFrom: 'peer' | 'daemon';
  readonly member: Member;
  fetch(peerRequest: PeerRequest, wanted: WantedBytes): PeerResponse;
  /** A health check, in which nothing comes from a visitor. `host` is one for which the route has served a file. */
  probe(host: string | undefined, timeoutMs: number): Promise<void>;
}
