import type { Config } from '../../config/config.js';
import { parseHttpDate } from '../../http/date.js';
import { DAMAGED_TAG_PREFIX } from '../../store/validators.js';
import { codeOf, messageOf } from '../../util/errors.js';
import type { Member } from '../members.js';
import { PeerResponse } from './peer-response.js';
import { targetOf } from './peer-request.js';
import type { HttpClient, PeerHeaders, RequestControl, ResponseHandler } from './http-client.js';
import { sliceOf, SMALL_FILE_BYTES, type PeerRequest, type Route, type WantedBytes } from './route.js';
import { RouteError } from './route-error.js';

/** How long the rest of an unwanted response may take. Reading it to its end keeps the connection usable. */
const DRAIN_MS = 50;

export interface HttpClients {
  readonly peer: HttpClient;
  readonly relay: HttpClient;
}

/** A member's HTTP server, which may be fdfs-edge or the module. */
export class HttpRoute implements Route {
  readonly servedFrom = 'peer';

  constructor(
    readonly name: string,
    readonly member: Member,
    private readonly clients: HttpClients,
    private readonly config: Config,
  ) {}

  fetch(peerRequest: PeerRequest, wanted: WantedBytes): PeerResponse {
    // A request costs twice as much through http-proxy, which matters only for a small file.
    const isRelayed =
      !peerRequest.isOwnGroup &&
      (peerRequest.id.kind === 'appender' || (peerRequest.id.size ?? 0) > SMALL_FILE_BYTES);
    return new HttpResponse(
      isRelayed ? this.clients.relay : this.clients.peer,
      this.name,
      peerRequest,
      wanted,
    );
  }

  probe(host: string | undefined, timeoutMs: number): Promise<void> {
    return probeHttp(this.clients.peer, this.name, this.config, timeoutMs, host);
  }
}

/** The module has no check-alive page, so any answer but a 5xx shows that a server is there. */
export function probeHttp(
  client: HttpClient,
  origin: string,
  { checkAlive, cluster }: Config,
  timeoutMs: number,
  host = cluster.peerHost,
): Promise<void> {
  const request = {
    origin,
    method: 'HEAD',
    target: checkAlive.uri,
    headers: { ...(host && { host }) },
  } as const;
  let timer: NodeJS.Timeout;
  return new Promise<void>((resolve, reject) => {
    const control = client.send(request, {
      onHead: (status) => (status < 500 ? resolve() : reject(new Error(`status ${status}`))),
      onData: () => true,
      onEnd: resolve,
      onError: reject,
    });
    timer = setTimeout(() => (reject(new Error(`no answer in ${timeoutMs} ms`)), control.abort()), timeoutMs);
  }).finally(() => clearTimeout(timer));
}

class HttpResponse extends PeerResponse implements ResponseHandler {
  readonly #control: RequestControl;
  /** The wanted bytes are those from `#start` to `#end` of the body, of which `#position` have come. */
  #start = 0;
  #end = -1;
  #position = 0;
  /** Whether the body should end with the last wanted byte. */
  #endsThere = false;
  /** Held back until the body is known to have ended well. */
  #lastChunk: Buffer | undefined;
  #drainTimer: NodeJS.Timeout | undefined;

  constructor(
    client: HttpClient,
    origin: string,
    private readonly peerRequest: PeerRequest,
    private readonly wanted: WantedBytes,
  ) {
    super();
    const headers =
      typeof wanted === 'string'
        ? peerRequest.headers
        : { range: `bytes=${wanted.offset}-${wanted.offset + wanted.length - 1}`, ...peerRequest.headers };
    const method = wanted === 'none' ? 'HEAD' : 'GET';
    this.#control = client.send({ origin, method, target: targetOf(peerRequest), headers }, this);
  }

  onHead(status: number, header: PeerHeaders): void {
    try {
      this.#readHead(status, header);
    } catch (error) {
      this.fail(error as RouteError);
      this.#drain();
    }
  }

  onData(chunk: Buffer): boolean {
    if (this.isOver) return true;
    const from = this.#position;
    const to = (this.#position += chunk.length);
    const piece =
      from >= this.#start && to <= this.#end
        ? chunk
        : chunk.subarray(Math.max(0, this.#start - from), Math.max(0, this.#end - from));
    if (to < this.#end) {
      if (piece.length > 0) this.push(piece);
      else this.lastActiveAt = performance.now();
      return !this.isFull;
    }
    this.#lastChunk ??= piece;
    if (!this.#endsThere) {
      this.#finish();
      this.disconnect();
    } else if (to > this.#end) {
      this.abort(new RouteError('unusable', 'the body is longer than the file'));
    }
    return true;
  }

  onEnd(): void {
    clearTimeout(this.#drainTimer);
    if (this.#position >= this.#end) this.#finish();
    else
      this.fail(new RouteError('unusable', `the body ended after ${this.#position} of ${this.#end} bytes`));
  }

  onError(error: Error): void {
    clearTimeout(this.#drainTimer);
    if (this.isOver) return;
    const code = codeOf(error) ?? '';
    if (this.#end >= 0) this.fail(new RouteError('failed', `the body broke off: ${messageOf(error)}`));
    else if (/INVALID_(ARG|CHAR)/.test(code))
      this.fail(new RouteError('unusable', "the visitor's headers cannot be passed on"));
    else this.fail(new RouteError(/TIME(D?)OUT/.test(code) ? 'timeout' : 'failed', messageOf(error)));
  }

  protected resume(): void {
    this.#control.resume();
  }

  protected disconnect(): void {
    this.#control.abort();
  }

  #readHead(status: number, header: PeerHeaders): void {
    const { peerRequest, wanted } = this;
    if (status !== 200 && status !== 206) throw errorFor(status);
    const modifiedAt = parseHttpDate(header('last-modified'));
    // The module dates its fail picture 1970, and fdfs-edge does not date it at all.
    if (modifiedAt === 0 || (modifiedAt === undefined && header('cache-control') === 'no-store'))
      throw new RouteError('denied', 'it sent its fail picture');

    const { first, last, size } = extentOf(status, header, peerRequest.id.size);
    const slice = sliceOf(wanted, size);
    const end = slice.offset + slice.length;
    // The module reads `bytes=0-0` as `bytes=0-`, so a longer range than was asked for must be accepted.
    if (slice.length > 0 && (first > slice.offset || last + 1 < end))
      throw new RouteError('unusable', 'it sent another range');
    this.#start = slice.offset - first;
    this.#end = slice.length > 0 ? end - first : 0;
    this.#endsThere = last + 1 === end;
    const wasCheckedByPeer =
      peerRequest.isAuthorisedByPeer &&
      (peerRequest.visitorToken !== '' || peerRequest.headers.authorization !== undefined);
    this.begin({
      size,
      modifiedAt,
      admitsDamage: header('etag').startsWith(DAMAGED_TAG_PREFIX),
      cacheControl: wasCheckedByPeer ? peersCacheControl(header) : undefined,
      ignoresRange: status === 200 && slice.offset > 0,
      slice,
    });
    if (slice.length === 0 && size > 0) {
      this.end();
      this.#drain();
    }
  }

  #finish(): void {
    if (this.#lastChunk?.length) this.push(this.#lastChunk);
    this.end();
  }

  #drain(): void {
    this.#drainTimer = setTimeout(() => this.disconnect(), DRAIN_MS);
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

/** Which bytes the response holds, and the size of the whole file. */
function extentOf(
  status: number,
  header: PeerHeaders,
  sizeInId: number | undefined,
): { first: number; last: number; size: number } {
  const range =
    status === 206 ? /^bytes (\d{1,15})-(\d{1,15})\/(\d{1,15})$/.exec(header('content-range')) : null;
  const size = Number(status === 206 ? range?.[3] : header('content-length') || sizeInId);
  if (!Number.isSafeInteger(size)) throw new RouteError('unusable', 'it did not give the size of the file');
  if ((header('content-encoding') || 'identity') !== 'identity')
    throw new RouteError('unusable', 'it compressed the file');
  return range
    ? { first: Number(range[1]), last: Number(range[2]), size }
    : { first: 0, last: size - 1, size };
}

/** The module does not say how long a link lives, so then no cache may answer for it. */
function peersCacheControl(header: PeerHeaders): string {
  const value = header('cache-control');
  return /^[ -~]{1,200}$/.test(value) && header('etag') !== '' ? value : 'no-cache';
}
