import { formatHeaders } from '../http/head.js';
import type { ReplyHeaders } from '../http/reply.js';

/** An uploader can choose an S3 object's content type, so the number of entries needs a bound. */
const MAX_TYPES = 256;

interface Entry {
  readonly cacheControl: string;
  readonly siteHeaders: ReplyHeaders;
  readonly lines: Buffer;
}

/** The headers that all plain 200s of one content type have in common, ready to send. */
export class SharedHeaders {
  readonly #byType = new Map<string, Entry>();

  get(type: string, cacheControl: string, siteHeaders: ReplyHeaders): Buffer | undefined {
    const entry = this.#byType.get(type);
    return entry?.cacheControl === cacheControl && entry.siteHeaders === siteHeaders
      ? entry.lines
      : undefined;
  }

  /** `headers` are those of one such reply. */
  keep(type: string, cacheControl: string, siteHeaders: ReplyHeaders, headers: ReplyHeaders): void {
    const shared: Record<string, string> = { ...headers };
    for (const name of ['ETag', 'Last-Modified', 'Content-Length']) delete shared[name];
    if (this.#byType.size === MAX_TYPES) this.#byType.clear();
    this.#byType.set(type, {
      cacheControl,
      siteHeaders,
      lines: Buffer.from(formatHeaders(shared), 'latin1'),
    });
  }
}
