// The bearer token as the form field `access_token` (RFC 6750 §2.2), for widgets that cannot set a header.
import { Readable } from 'node:stream';
import { Refusal } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';
import { atMost } from '../../util/time.js';
import type { Route } from '../route.js';
import { bytesOf, MAX_FIELDS_BYTES, readFields } from './body.js';
import { isMultipart, readParts } from './multipart.js';

const FIELD = 'access_token';
/** These limit the search for the token, during which the client is not yet authenticated. */
const MAX_BYTES = MAX_FIELDS_BYTES;
const MAX_WAIT_MS = 10_000;
/** On any other route a body that is not multipart is a file, and would be stored with the token in it. */
const TAKES_ONLY_FIELDS = /\/(?:check|merge|cancel)$/;

/** The request as if a token in its form had come in `Authorization`. Its body can still be read from the start. */
export async function withFormToken(request: Request, route: Route): Promise<Request> {
  const { body, headers } = request;
  if (!body || 'authorization' in headers || route.scope !== 'upload') return request;
  if (!isMultipart(request) && !TAKES_ONLY_FIELDS.test(route.path)) return request;

  const source = bytesOf(request)[Symbol.asyncIterator]();
  // Promises are kept, since the search may end while a read is under way.
  const reads: Promise<IteratorResult<Buffer>>[] = [];
  let isSearching = true;
  async function* start(): AsyncIterable<Buffer> {
    for (let size = 0; isSearching && size < MAX_BYTES;) {
      const read = source.next();
      reads.push(read);
      const next = await read;
      if (next.done) return;
      yield next.value.subarray(0, MAX_BYTES - size);
      size += next.value.length;
    }
  }
  async function* whole(): AsyncIterable<Buffer> {
    try {
      for (let next; !(next = await (reads.shift() ?? source.next())).done;) yield next.value;
    } finally {
      await source.return?.();
    }
  }
  const withBody = (bytes: AsyncIterable<Buffer>): Request => ({
    ...request,
    body: { length: body.length, open: () => Readable.from(bytes) },
  });

  const token = await atMost(MAX_WAIT_MS, tokenIn(withBody(start())));
  isSearching = false;
  const authorization = token && { authorization: `Bearer ${token}` };
  return { ...withBody(whole()), headers: { ...headers, ...authorization } };
}

async function tokenIn(request: Request): Promise<string | undefined> {
  try {
    if (!isMultipart(request)) return (await readFields(request)).get(FIELD);
    for await (const part of readParts(request)) {
      if (part.kind === 'file') break;
      if (part.name === FIELD) return part.value;
    }
  } catch (error) {
    // A form that is broken or too long has no token, and is refused for that.
    if (!(error instanceof Refusal)) throw error;
  }
  return undefined;
}
