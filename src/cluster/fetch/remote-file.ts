import type { Slice } from '../../http/range.js';
import { Refusal } from '../../http/refusal.js';
import type { BodyPart } from '../../http/reply.js';
import type { Source } from '../../http/source.js';
import { RouteError, type Fetched, type Route } from './route.js';

/** A file that another node has answered for, with the fetch that found it still open. */
export interface Found {
  readonly route: Route;
  readonly fetched: Fetched;
  /** The bytes that `fetched.body` holds. */
  readonly opened: Slice | undefined;
  readonly fetchMore: (slice: Slice) => Promise<Fetched>;
  readonly release: () => void;
}

/** Streams from the open fetch if that is what is wanted, and fetches any other range when its turn comes. */
export function streamedFile({ route, fetched, opened, fetchMore, release }: Found): Source {
  async function* read(slice: Slice): AsyncIterable<Buffer> {
    try {
      const isOpen = slice.offset === opened?.offset && slice.length === opened.length;
      opened = undefined;
      const { size, body } = isOpen ? fetched : await fetchMore(slice);
      if (size < fetched.size) throw new RouteError('unusable', 'the file shrank while it was being sent');
      yield* body;
    } catch (error) {
      if (!(error instanceof RouteError)) throw error;
      throw new Refusal(
        error.outcome === 'timeout' ? 'peer_timeout' : 'peer_failed',
        `${route.name}: ${error.message}`,
      );
    }
  }
  const range = (offset: number, length: number): BodyPart =>
    length === 0 ? Buffer.alloc(0) : { length, open: () => read({ offset, length }) };
  return { ...describe(route, fetched), range, release };
}

/** Reads a small file whole, so that it can be shared, and so that a break in it is not yet the visitor's problem. */
export async function bufferedFile(route: Route, fetched: Fetched): Promise<Source> {
  const chunks: Buffer[] = [];
  for await (const chunk of fetched.body) chunks.push(chunk);
  const bytes = Buffer.concat(chunks);
  return { ...describe(route, fetched), range: (offset, length) => bytes.subarray(offset, offset + length) };
}

function describe(
  { origin }: Route,
  { size, etag, modifiedAt, changes, cacheControl }: Fetched,
): Omit<Source, 'range'> {
  return { origin, size, etag, modifiedAt, changes, cacheControl };
}
