import { formatHeaders } from '../http/head.js';
import type { ReplyHeaders } from '../http/reply.js';
import { detached } from '../util/text.js';

/** Stored types can be anyone's, so there has to be a bound. */
const MAX_TYPES = 256;

interface Entry {
  readonly cacheControl: string;
  readonly siteHeaders: ReplyHeaders;
  readonly text: string;
}

/** The headers that all plain 200s of one content type have in common, kept as text. */
export class SharedHeaders {
  readonly #byType = new Map<string, Entry>();

  get(type: string, cacheControl: string, siteHeaders: ReplyHeaders): string | undefined {
    const entry = this.#byType.get(type);
    return entry?.cacheControl === cacheControl && entry.siteHeaders === siteHeaders ? entry.text : undefined;
  }

  /** `headers` are those of one such reply. */
  keep(type: string, cacheControl: string, siteHeaders: ReplyHeaders, headers: ReplyHeaders): void {
    const shared: Record<string, string> = { ...headers };
    for (const name of ['ETag', 'Last-Modified', 'Content-Length']) delete shared[name];
    if (this.#byType.size === MAX_TYPES) this.#byType.clear();
    this.#byType.set(type, { cacheControl, siteHeaders, text: detached(formatHeaders(shared)) });
  }
}
