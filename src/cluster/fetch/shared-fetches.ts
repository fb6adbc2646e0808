import type { Client } from '../../http/request.js';
import type { Copy } from './attempt.js';
import type { Hop } from './route.js';

const BUCKETS = 1024;

/** A search that is under way, and the visitors who are waiting for it. */
export interface Fetch {
  readonly hop: Hop;
  readonly clients: Client[];
  readonly copy: Promise<Copy>;
}

/**
 * The fetches in flight, which other visitors can join. They are not in a `Map`: V8's discarded `Map` tables keep
 * deleted entries, and so each file's bytes, alive into the old generation. That doubles the cost of a fetch.
 */
export class SharedFetches {
  readonly #buckets = Array.from({ length: BUCKETS }, (): Fetch[] => []);

  find(hop: Hop): Fetch | undefined {
    return this.#bucketOf(hop).find((fetch) => areAlike(fetch.hop, hop));
  }

  add(fetch: Fetch): void {
    this.#bucketOf(fetch.hop).push(fetch);
  }

  delete(fetch: Fetch): void {
    const bucket = this.#bucketOf(fetch.hop);
    const index = bucket.indexOf(fetch);
    if (index < 0) return;
    bucket[index] = bucket.at(-1)!;
    bucket.pop();
  }

  #bucketOf({ id }: Hop): Fetch[] {
    return this.#buckets[id.crc32 % BUCKETS]!;
  }
}

/** Whether any peer would answer both in the same way. */
function areAlike(a: Hop, b: Hop): boolean {
  return (
    a.path === b.path &&
    a.peerJudges === b.peerJudges &&
    a.secret === b.secret &&
    a.visitorToken === b.visitorToken &&
    ['host', 'referer', 'authorization'].every((name) => a.headers[name] === b.headers[name])
  );
}
