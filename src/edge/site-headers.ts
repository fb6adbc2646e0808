import type { Config } from '../config/config.js';
import type { Reply, ReplyHeaders } from '../http/reply.js';
import type { RequestHeaders } from '../http/request.js';

const EXPOSED = 'Accept-Ranges, Content-Disposition, Content-Range, ETag';
const ALLOWED =
  'Authorization, Cache-Control, If-Match, If-Modified-Since, If-None-Match, If-Range, If-Unmodified-Since, Range';

/** The headers that go on every reply, errors too: CORS, `Vary`, and the site's own. */
export class SiteHeaders {
  readonly hasCors: boolean;
  readonly #common: ReplyHeaders;
  readonly #byOrigin = new Map<string | undefined, ReplyHeaders>();
  readonly #negotiated = new Map<ReplyHeaders, ReplyHeaders>();

  constructor({ corsOrigins, referers, responses }: Config) {
    const anyOrigin = corsOrigins.includes('*');
    const grant = (origin: string): [string, string][] => [
      ['Access-Control-Allow-Origin', origin],
      ['Access-Control-Expose-Headers', EXPOSED],
    ];
    // A reply with no CORS headers needs `Vary` too, or a cache would give it to an origin that is allowed.
    const common: (readonly [string, string])[] = [
      ...(corsOrigins.length > 0 && !anyOrigin ? [['Vary', 'Origin'] as const] : []),
      ...(referers ? [['Vary', 'Referer'] as const] : []),
      ...responses.headers,
    ];
    this.hasCors = corsOrigins.length > 0;
    this.#common = joined(anyOrigin ? [...common, ...grant('*')] : common);
    for (const origin of anyOrigin ? [] : corsOrigins)
      this.#byOrigin.set(origin, joined([...common, ...grant(origin)]));
  }

  /** Requests that get the same headers get the same object. `isNegotiated` says that `Accept` chose the body. */
  for(request: RequestHeaders | undefined, isNegotiated = false): ReplyHeaders {
    const headers = (this.hasCors && this.#byOrigin.get(request?.origin)) || this.#common;
    if (!isNegotiated) return headers;
    if (!this.#negotiated.has(headers))
      this.#negotiated.set(headers, addHeaders({ Vary: 'Accept' }, headers));
    return this.#negotiated.get(headers)!;
  }

  /** It has no `Access-Control-Allow-Origin`, since that is among the headers that are added to every reply. */
  preflight(): Reply {
    const headers = {
      'Access-Control-Allow-Methods': 'GET, HEAD',
      'Access-Control-Allow-Headers': ALLOWED,
      'Access-Control-Max-Age': '7200',
      Allow: 'GET, HEAD, OPTIONS',
    };
    return { status: 204, headers, body: [] };
  }
}

function joined(lines: readonly (readonly [string, string])[]): ReplyHeaders {
  const headers: Record<string, string> = {};
  for (const [name, value] of lines) addHeader(headers, name, value);
  return headers;
}

/** A second value joins the first, so that a site's own Content-Security-Policy cannot lift the sandbox. */
function addHeader(headers: Record<string, string>, name: string, value: string): void {
  const existing = Object.keys(headers).find((other) => other.toLowerCase() === name.toLowerCase());
  if (existing) headers[existing] += `, ${value}`;
  else headers[name] = value;
}

export function addHeaders(headers: Record<string, string>, more: ReplyHeaders): Record<string, string> {
  for (const name in more) addHeader(headers, name, more[name]!);
  return headers;
}
