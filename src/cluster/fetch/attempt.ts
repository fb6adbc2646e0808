import type { Slice } from '../../http/range.js';
import { Refusal } from '../../http/refusal.js';
import type { BodyPart } from '../../http/reply.js';
import type { Source } from '../../http/source.js';
import { RouteError, type Fetched, type Hop, type Route, type Wanted } from './route.js';

/** A whole file up to this size is read into memory, where it can be shared, and where a break is not yet the visitor's problem. */
export const SMALL_FILE_BYTES = 256 * 1024;

/** One reason serves every exchange that simply ended, which spares each a stack trace. */
export const FINISHED = new Error('the fetch is over');

export interface Found {
  readonly source: Source;
  /** Whether the source still reads from the route, and so needs the fetch's signal to stay open. */
  readonly isStreamed: boolean;
}

/** Gets a file by one route. It has one exchange open at a time, and `signal` ends that. */
export class Attempt {
  #exchange: AbortController | undefined;

  constructor(
    private readonly route: Route,
    private readonly hop: Hop,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', this.#endExchange);
  }

  /** Resolves once bytes have come, since until then another route can still be tried. @throws RouteError */
  async find(wanted: Wanted, limitMs: number): Promise<Found> {
    const timer = setTimeout(() => {
      this.#exchange?.abort(
        new RouteError('timeout', `no answer in ${Math.round(limitMs)} ms, its share of edge.fetch_timeout`),
      );
    }, limitMs);
    try {
      const fetched = await this.#open(wanted);
      const isSmall = wanted === 'whole' && fetched.size <= SMALL_FILE_BYTES;
      return {
        source: await (isSmall ? this.#buffered(fetched) : this.#streamed(fetched)),
        isStreamed: !isSmall,
      };
    } catch (error) {
      const cause: unknown = this.#exchange?.signal.reason ?? error;
      this.#endExchange();
      this.signal.removeEventListener('abort', this.#endExchange);
      throw cause;
    } finally {
      clearTimeout(timer);
    }
  }

  #open(wanted: Wanted): Promise<Fetched> {
    this.#endExchange();
    this.signal.throwIfAborted();
    const { signal } = (this.#exchange = new AbortController());
    return new Promise((resolve, reject) => {
      // undici does not notice an abort while it is connecting.
      signal.addEventListener('abort', () => reject(signal.reason as Error));
      this.route.fetch(this.hop, wanted, signal).then(resolve, reject);
    });
  }

  readonly #endExchange = (): void => this.#exchange?.abort(this.signal.reason ?? FINISHED);

  async #buffered(fetched: Fetched): Promise<Source> {
    const chunks: Buffer[] = [];
    for await (const chunk of fetched.body) chunks.push(chunk);
    const bytes = Buffer.concat(chunks);
    return this.#source(fetched, (offset, length) => bytes.subarray(offset, offset + length));
  }

  /** Streams from the open exchange if that holds what is wanted, and fetches any other range when its turn comes. */
  async #streamed(fetched: Fetched): Promise<Source> {
    let unread: AsyncIterable<Buffer> | undefined = await begun(fetched.body);
    const bodyOf = async (slice: Slice): Promise<AsyncIterable<Buffer>> => {
      const open =
        slice.offset === fetched.slice.offset && slice.length === fetched.slice.length ? unread : undefined;
      unread = undefined;
      if (open) return open;
      const next = await this.#open(slice);
      // An appender that has only grown still has the bytes that were promised.
      if (next.size > fetched.size || isSameVersion(next, fetched)) return next.body;
      throw new RouteError('unusable', 'the file changed while it was being sent');
    };
    return this.#source(fetched, (offset, length) =>
      length === 0 ? Buffer.alloc(0) : { length, open: () => this.#read(() => bodyOf({ offset, length })) },
    );
  }

  async *#read(open: () => Promise<AsyncIterable<Buffer>>): AsyncIterable<Buffer> {
    try {
      yield* await open();
    } catch (error) {
      this.signal.throwIfAborted();
      if (!(error instanceof RouteError)) throw error;
      throw new Refusal(
        error.outcome === 'timeout' ? 'peer_timeout' : 'peer_failed',
        `${this.route.name}: ${error.message}`,
      );
    }
  }

  #source(
    { size, etag, modifiedAt, changes, cacheControl }: Fetched,
    range: (offset: number, length: number) => BodyPart,
  ): Source {
    return { origin: this.route.origin, size, etag, modifiedAt, changes, cacheControl, range };
  }
}

function isSameVersion(a: Fetched, b: Fetched): boolean {
  return a.size === b.size && (a.etag === b.etag || !a.isDated);
}

/** Waits for a body's first chunk, and gives all of it. */
async function begun(body: AsyncIterable<Buffer>): Promise<AsyncIterable<Buffer>> {
  const chunks = body[Symbol.asyncIterator]();
  const first = await chunks.next();
  return (async function* () {
    if (first.done) return;
    yield first.value;
    yield* { [Symbol.asyncIterator]: () => chunks };
  })();
}
