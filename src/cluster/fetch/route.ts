import type { FileId } from '../../fastdfs/file-id.js';
import type { Slice } from '../../http/range.js';
import type { Validators } from '../../http/source.js';

/** A visitor's request, as much of it as goes to another node. */
export interface Hop {
  readonly id: FileId;
  readonly isOwnGroup: boolean;
  /** See `isJudgedByPeer`. */
  readonly peerJudges: boolean;
  /** The same for two hops that any peer would answer alike. */
  readonly key: string;
  /** Whether the visitor's own token is passed on, for the peer to judge. */
  readonly carriesVisitorToken: boolean;
  /** Path and query. It is made anew each time, since a token in it ages. */
  target(): string;
  readonly headers: Readonly<Record<string, string>>;
}

/** The bytes to fetch along with a file's size and validators. */
export type Wanted = Slice | 'whole' | 'none';

/** A slice is worked out from the size in the id, and is dropped if the real size overrules it. */
export function sliceOf(wanted: Wanted, size: number): Slice {
  if (typeof wanted !== 'string' && wanted.offset + wanted.length <= size) return wanted;
  return { offset: 0, length: wanted === 'whole' ? size : 0 };
}

export interface Fetched extends Validators {
  readonly size: number;
  /** Set when the peer judged the link, and so knows better how long it lives. */
  readonly cacheControl?: string;
  /** False if the peer gave nothing to tell one version from another, so that the validators are made up. */
  readonly isDated: boolean;
  readonly slice: Slice;
  /** Exactly the bytes of `slice`, or an error. Aborting the fetch's signal frees it. */
  readonly body: AsyncIterable<Buffer>;
}

/** One way to reach one member: its HTTP server at one address, or its daemon. */
export interface Route {
  /** For the log, and for remembering its failures. */
  readonly name: string;
  readonly origin: 'peer' | 'daemon';
  /** @throws RouteError */
  fetch(hop: Hop, wanted: Wanted, signal: AbortSignal): Promise<Fetched>;
}

export type RouteOutcome =
  | 'missing'
  /** The peer refused the visitor. The module also answers a miss this way. */
  | 'denied'
  /** An answer that is not the file, such as the module's fail picture. */
  | 'unusable'
  /** Only these two count against a route, since visitors can cause all the others. */
  | 'failed'
  | 'timeout'
  /** This node held back, to spare the route or itself. */
  | 'skipped';

export class RouteError extends Error {
  constructor(
    readonly outcome: RouteOutcome,
    message: string,
  ) {
    super(message);
  }
}
