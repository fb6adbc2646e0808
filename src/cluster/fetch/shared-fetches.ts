import type { Client } from '../../http/request.js';
import type { RemoteCopy } from './attempt.js';
import type { PeerRequest } from './route.js';

const BUCKETS = 1024;

/** A search that is under way, and the visitors who are waiting for it. */
export interface Fetch {
  readonly peerRequest: PeerRequest;
  readonly clients: Client[];
  readonly copy: Promise<RemoteCopy>;
}

/**
 * The fetches in flight, which other visitors can join. They are not in a `Map`: V8's discarded `Map` tables keep
 * deleted entries, and so each file's bytes, alive into the old generation. That doubles the cost of a fetch.
 */
export class SharedFetches {
  readonly #buckets = Array.from({ length: BUCKETS }, (): Fetch[] => []);

  find(peerRequest: PeerRequest): Fetch | undefined {
    return this.#bucketOf(peerRequest).find((fetch) => areAlike(fetch.peerRequest, peerRequest));
  }

  add(fetch: Fetch): void {
    this.#bucketOf(fetch.peerRequest).push(fetch);
  }

  delete(fetch: Fetch): void {
    const bucket = this.#bucketOf(fetch.peerRequest);
    const index = bucket.indexOf(fetch);
    if (index < 0) return;
    bucket[index] = bucket.at(-1)!;
    bucket.pop();
  }

  #bucketOf({ id }: PeerRequest): Fetch[] {
    return this.#buckets[id.crc32 % BUCKETS]!;
  }
}

/** Whether any peer would answer both in the same way. */
function areAlike(a: PeerRequest, b: PeerRequest): boolean {
  return (
    a.path === b.path &&
    a.isAuthorisedByPeer === b.isAuthorisedByPeer &&
    a.secret === b.secret &&
    a.visitorToken === b.visitorToken &&
    ['host', 'referer', 'authorization'].every((name) => a.headers[name] === b.headers[name])
  );
}
