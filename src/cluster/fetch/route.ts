import type { FileId } from '../../fastdfs/file-id.js';
import type { Slice } from '../../http/range.js';
import type { Member } from '../members.js';
import type { Exchange } from './exchange.js';

/** A file up to this size is fetched whole and checked, and a break is then not yet the visitor's problem. */
export const SMALL_FILE_BYTES = 256 * 1024;

/** Whom to ask for a file, and whose word counts. */
export interface FetchPlan {
  readonly source: Member | undefined;
  /** In order, and never this node. Empty if every other member is down. */
  readonly candidates: readonly Member[];
  /** Whose "no such file" settles it. With `all`, every candidate has to say so. */
  readonly missingIf: 'source' | 'any' | 'all';
  /** Whether replication should long have brought the file to every member. */
  readonly isOld: boolean;
}

/** A visitor's request, as much of it as goes to another node. */
export interface Hop {
  readonly id: FileId;
  readonly isOwnGroup: boolean;
  /** See `sizeIfPacked`. */
  readonly sizeIfPacked: number | undefined;
  /** See `isJudgedByPeer`. */
  readonly peerJudges: boolean;
  /** The id, as the visitor's URL had it. */
  readonly path: string;
  /** Set if this node has checked the request, and so signs the hop. */
  readonly secret: Buffer | undefined;
  /** Otherwise the visitor's own parameters are passed on, each ending in `&`. */
  readonly visitorToken: string;
  /** The parameters that say that this is a hop. */
  readonly marks: string;
  readonly headers: Readonly<Record<string, string>>;
}

/** The bytes to fetch along with a file's size and date. */
export type Wanted = Slice | 'whole' | 'none';

/** A slice is worked out from the size in the id, and is dropped if the real size overrules it. */
export function sliceOf(wanted: Wanted, size: number): Slice {
  if (typeof wanted !== 'string' && wanted.offset + wanted.length <= size) return wanted;
  return { offset: 0, length: wanted === 'whole' ? size : 0 };
}

/** One way to reach one member: its HTTP server at one address, or its daemon. */
export interface Route {
  /** For the log, and for remembering its health. */
  readonly name: string;
  readonly origin: 'peer' | 'daemon';
  readonly member: Member;
  fetch(hop: Hop, wanted: Wanted): Exchange;
  /** A request of our own, which no visitor shapes. `host` is one that the route has answered for. */
  probe(host: string | undefined, timeoutMs: number): Promise<void>;
}
