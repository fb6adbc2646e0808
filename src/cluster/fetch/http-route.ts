import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { FileId } from '../../fastdfs/file-id.js';
import { parseHttpDate } from '../../http/date.js';
import type { Validators } from '../../http/source.js';
import { validatorsFromId, validatorsFromStatus } from '../../store/validators.js';
import { codeOf, messageOf } from '../../util/errors.js';
import { atMost } from '../../util/time.js';
import type { HttpClient, PeerResponse } from './http-client.js';
import { wantedBytes } from './peer-body.js';
import { RouteError, sliceOf, type Fetched, type Hop, type Route, type Wanted } from './route.js';

const DRAIN_MS = 50;

/** A member's HTTP server, which may be fdfs-edge or the module. */
export class HttpRoute implements Route {
  readonly origin = 'peer';

  constructor(
    readonly name: string,
    private readonly client: HttpClient,
    private readonly networkTimeoutMs: number,
    /** Whether its copy cannot be one that is still arriving. */
    private readonly isComplete: boolean,
  ) {}

  async fetch(hop: Hop, wanted: Wanted, signal: AbortSignal): Promise<Fetched> {
    const response = await this.#send(hop, wanted, signal);
    response.body.on('error', () => {}); // It may break before anyone reads it.
    // Reading a response to its end keeps the connection usable.
    const isFile = response.status === 200 || response.status === 206;
    if (!isFile || wanted === 'none')
      await atMost(DRAIN_MS, finished(response.body.resume())).catch(() => {});
    if (!isFile) throw errorFor(response.status);
    const modifiedAt = parseHttpDate(header(response, 'last-modified') ?? '');
    if (isFailPicture(response, modifiedAt)) throw new RouteError('denied', 'it sent its fail picture');

    const { first, last, size } = extentOf(response, hop.id);
    // Only a daemon's word on a size is sure. Where none may be asked, a peer's has to do.
    const isBelieved = hop.peerJudges && this.isComplete && modifiedAt !== undefined;
    if (hop.id.size !== undefined && size !== hop.id.size && !isBelieved) {
      throw new RouteError('unusable', `it has ${size} bytes where the id says ${hop.id.size}`);
    }

    const slice = sliceOf(wanted, size);
    const end = slice.offset + slice.length;
    // The module reads `bytes=0-0` as `bytes=0-`, so more than was asked for has to do.
    if (slice.length > 0 && (first > slice.offset || last + 1 < end))
      throw new RouteError('unusable', 'it sent another range');
    const plan = {
      skip: slice.offset - first,
      length: slice.length,
      endsThere: last + 1 === end,
      silenceMs: this.networkTimeoutMs,
    };
    return {
      size,
      ...validatorsOf(response, hop.id, size, modifiedAt),
      cacheControl: hop.carriesVisitorToken && hop.peerJudges ? peersCacheControl(response) : undefined,
      isDated: modifiedAt !== undefined,
      slice,
      body:
        wanted === 'none' || (slice.length === 0 && size > 0)
          ? Readable.from([])
          : wantedBytes(response.body, plan),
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

function errorFor(status: number): RouteError {
  if (status === 404) return new RouteError('missing', 'status 404');
  if (status === 400)
    return new RouteError('denied', "status 400: the module's answer to a miss or a bad token");
  if (status === 401 || status === 403)
    return new RouteError('denied', `status ${status}; is its secret the same as ours?`);
  return new RouteError(status >= 500 ? 'failed' : 'unusable', `status ${status}`);
}

/** Its length gives it away only if the id has a size. But the module dates it 1970, and fdfs-edge not at all. */
function isFailPicture(response: PeerResponse, modifiedAt: number | undefined): boolean {
  return modifiedAt === 0 || (modifiedAt === undefined && header(response, 'cache-control') === 'no-store');
}

/** Which bytes the response holds, and the size of the whole file. */
function extentOf(response: PeerResponse, id: FileId): { first: number; last: number; size: number } {
  const range = /^bytes (\d{1,15})-(\d{1,15})\/(\d{1,15})$/.exec(header(response, 'content-range') ?? '');
  const size = Number(response.status === 206 ? range?.[3] : (header(response, 'content-length') ?? id.size));
  if (!Number.isSafeInteger(size)) throw new RouteError('unusable', 'it did not give the size of the file');
  if ((header(response, 'content-encoding') ?? 'identity') !== 'identity')
    throw new RouteError('unusable', 'it compressed the file');
  return response.status === 206
    ? { first: Number(range![1]), last: Number(range![2]), size }
    : { first: 0, last: size - 1, size };
}

function validatorsOf(
  response: PeerResponse,
  id: FileId,
  size: number,
  modifiedAt: number | undefined,
): Validators {
  if (size === id.size) return validatorsFromId(id);
  if (modifiedAt === undefined) return { ...validatorsFromStatus(id, size, Date.now()), changes: true };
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
