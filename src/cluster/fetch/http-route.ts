import { Readable } from 'node:stream';
import type { FileId } from '../../fastdfs/file-id.js';
import { parseHttpDate } from '../../http/date.js';
import type { Validators } from '../../http/source.js';
import { validatorsFromId, validatorsFromStatus } from '../../store/validators.js';
import { codeOf, messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';
import type { HttpClient, PeerResponse } from './http-client.js';
import { wantedBytes } from './peer-body.js';
import { RouteError, type Fetched, type Hop, type Route, type Wanted } from './route.js';

/** A member's HTTP server, which may be fdfs-edge or the module. */
export class HttpRoute implements Route {
  readonly origin = 'peer';

  constructor(
    readonly name: string,
    private readonly client: HttpClient,
    private readonly networkTimeoutMs: number,
  ) {}

  async fetch(hop: Hop, wanted: Wanted, signal: AbortSignal): Promise<Fetched> {
    const response = await this.#send(hop, wanted, signal);
    response.body.on('error', () => {}); // It may break before anyone reads it.
    checkStatus(response.status);

    const { first, last, size } = extentOf(response, hop.id);
    const { offset, length } = typeof wanted === 'string' ? { offset: 0, length: size } : wanted;
    // The module reads `bytes=0-0` as `bytes=0-`, so more than was asked for has to do.
    if (first > offset || last < offset + length - 1)
      throw new RouteError('unusable', 'it sent another range');
    const plan = {
      skip: offset - first,
      length,
      endsThere: last === offset + length - 1,
      silenceMs: this.networkTimeoutMs,
    };
    if (wanted === 'none') response.body.resume();
    return {
      size,
      ...validatorsOf(response, hop.id, size),
      cacheControl: hop.carriesVisitorToken && !hop.isOwnGroup ? peersCacheControl(response) : undefined,
      body: wanted === 'none' ? Readable.from([]) : wantedBytes(response.body, plan),
    };
  }

  async #send(hop: Hop, wanted: Wanted, signal: AbortSignal): Promise<PeerResponse> {
    const range =
      typeof wanted === 'string' ? undefined : `bytes=${wanted.offset}-${wanted.offset + wanted.length - 1}`;
    const headers = range ? { ...hop.headers, range } : hop.headers;
    const method = wanted === 'none' ? 'HEAD' : 'GET';
    const sending = this.client.send({ origin: this.name, method, target: hop.target(), headers }, signal);
    const response = await atMost(this.networkTimeoutMs, sending).catch((error: unknown) => {
      const code = codeOf(error) ?? '';
      if (/INVALID_(ARG|CHAR)/.test(code))
        throw new RouteError('unusable', "the visitor's headers cannot be passed on");
      throw new RouteError(/TIME(D?)OUT/.test(code) ? 'timeout' : 'failed', messageOf(error));
    });
    if (!response)
      throw new RouteError('timeout', `no answer in ${this.networkTimeoutMs} ms (network_timeout)`);
    return response;
  }
}

function checkStatus(status: number): void {
  if (status === 200 || status === 206) return;
  if (status === 404) throw new RouteError('missing', 'status 404');
  if (status === 400)
    throw new RouteError('denied', "status 400: the module's answer to a miss or a bad token");
  if (status === 401 || status === 403)
    throw new RouteError('denied', `status ${status}; is its secret the same as ours?`);
  throw new RouteError(status >= 500 ? 'failed' : 'unusable', `status ${status}`);
}

/** Which bytes the response holds, and the size of the whole file. */
function extentOf(response: PeerResponse, id: FileId): { first: number; last: number; size: number } {
  const range = /^bytes (\d{1,15})-(\d{1,15})\/(\d{1,15})$/.exec(header(response, 'content-range') ?? '');
  const size = Number(response.status === 206 ? range?.[3] : (header(response, 'content-length') ?? id.size));
  if (!Number.isSafeInteger(size)) throw new RouteError('unusable', 'it did not give the size of the file');
  if ((header(response, 'content-encoding') ?? 'identity') !== 'identity')
    throw new RouteError('unusable', 'it compressed the file');
  if (id.size !== undefined && size !== id.size) {
    throw new RouteError(
      'unusable',
      `it has ${size} bytes where the id says ${id.size}, which may be its fail picture`,
    );
  }
  return response.status === 206
    ? { first: Number(range![1]), last: Number(range![2]), size }
    : { first: 0, last: size - 1, size };
}

function validatorsOf(response: PeerResponse, id: FileId, size: number): Validators {
  if (id.size !== undefined) return validatorsFromId(id);
  const modifiedAt = parseHttpDate(header(response, 'last-modified') ?? '');
  if (modifiedAt === undefined) {
    // With no size in the id, a fail picture gives itself away by having no date.
    if (header(response, 'content-type')?.startsWith('image/'))
      throw new RouteError('denied', 'it sent its fail picture');
    return { ...validatorsFromStatus(id, size, Date.now()), changes: true };
  }
  const validators = validatorsFromStatus(id, size, modifiedAt * 1000);
  // The peer's own tag tells apart two changes within one second, which its date cannot.
  const etag = header(response, 'etag') ?? '';
  return validators.changes && /^"[\w-]{1,64}"$/.test(etag) ? { ...validators, etag } : validators;
}

/** The module does not say how long a link lives, so then no cache may answer for it. */
function peersCacheControl(response: PeerResponse): string {
  const value = header(response, 'cache-control') ?? '';
  return /^[ -~]{1,200}$/.test(value) && response.headers.etag ? value : 'no-cache';
}

function header({ headers }: PeerResponse, name: string): string | undefined {
  const value = headers[name];
  return Array.isArray(value) ? value.join(', ') : value;
}
