import type { ResponseRules } from '../config/config.js';
import { formatHttpDate } from '../http/date.js';
import { byteranges } from '../http/multipart.js';
import { contentRange } from '../http/range.js';
import type { BodyPart, Reply } from '../http/reply.js';
import type { Source } from '../http/source.js';
import { unixSeconds } from '../util/time.js';
import { createCachePolicy } from './caching.js';
import { canRunScripts, contentTypeOf } from './content-types.js';
import { dispositionFor } from './download-name.js';
import type { FileRequest } from '../access/file-request.js';
import { flvBody } from './flv.js';
import { select, type Selection } from './selection.js';

/** Turns any source of bytes into the reply that a request asks for. */
export class Responder {
  readonly #cacheControl: ReturnType<typeof createCachePolicy>;

  constructor(private readonly rules: ResponseRules) {
    this.#cacheControl = createCachePolicy(rules.cacheControl);
  }

  /** The reply takes over the duty to release `source`. */
  respond(asked: FileRequest, source: Source): Reply {
    try {
      const disposition = dispositionFor(asked.query);
      const selection = select(asked, source, this.rules);
      const cacheControl = source.cacheControl ?? this.#cacheControl(source.changes, asked.grant);

      const frame = selection.kind === 'whole' && disposition === undefined ? source.frame : undefined;
      if (frame?.prebuilt?.headers['Cache-Control'] === cacheControl) return frame.prebuilt;

      const headers: Record<string, string> = { ETag: source.etag, 'Cache-Control': cacheControl };
      const status = selection.kind === 'not-modified' ? 304 : selection.kind === 'slices' ? 206 : 200;
      // A source's clock may be ahead of ours, and Last-Modified may not be (RFC 9110 §8.8.2.1).
      const now = unixSeconds();
      headers['Last-Modified'] = formatHttpDate(Math.min(source.modifiedAt, now));
      if (disposition !== undefined && status !== 304) headers['Content-Disposition'] = disposition;
      const body = this.#addContent(headers, asked, source, selection);

      const reply = { status, headers, body, frame, origin: source.origin, release: source.release };
      if (frame && source.modifiedAt <= now) frame.prebuilt = reply;
      return reply;
    } catch (error) {
      source.release?.();
      throw error;
    }
  }

  /** Gives the body, and adds the headers that describe it. */
  #addContent(
    headers: Record<string, string>,
    { id }: FileRequest,
    source: Source,
    selection: Selection,
  ): BodyPart[] {
    let type = contentTypeOf(id.extension, this.rules);
    headers['X-Content-Type-Options'] = 'nosniff';
    if (this.rules.sandbox && canRunScripts(type)) headers['Content-Security-Policy'] = 'sandbox';
    if (selection.kind === 'not-modified') return [];

    let body: BodyPart[];
    if (selection.kind === 'flv') {
      body = flvBody(source, selection.slice);
      // These are other bytes than the file's, so a cache must never splice the two (RFC 9111 §3.4).
      headers.ETag = `W/${source.etag}`;
    } else if (selection.kind !== 'slices') {
      body = [source.range(0, source.size)];
    } else if (selection.slices.length > 1) {
      ({ type, body } = byteranges(source, selection.slices, type));
    } else {
      const [slice] = selection.slices;
      body = [source.range(slice.offset, slice.length)];
      headers['Content-Range'] = contentRange(slice, source.size);
    }
    headers['Accept-Ranges'] = selection.kind === 'flv' ? 'none' : 'bytes';
    headers['Content-Type'] = type;
    headers['Content-Length'] = String(body.reduce((sum, part) => sum + part.length, 0));
    return body;
  }
}
