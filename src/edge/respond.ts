import type { FileName, FileRequest } from '../access/file-request.js';
import type { ResponseRules } from '../config/config.js';
import { formatHttpDate } from '../http/date.js';
import { byteranges } from '../http/multipart.js';
import { lastModifiedOf } from '../http/preconditions.js';
import { contentRange } from '../http/range.js';
import type { BodyPart, Reply, ReplyHeaders } from '../http/reply.js';
import type { Representation } from '../http/representation.js';
import { unixSeconds } from '../util/time.js';
import { accelRedirectFor } from './accel.js';
import { createCachePolicy, type CachePolicy } from './caching.js';
import { canRunScripts, contentTypeOf } from './content-types.js';
import { dispositionFor } from './download-name.js';
import { flvBody } from './flv.js';
import { select, type Selection } from './selection.js';
import { SharedHeaders } from './shared-headers.js';
import { addHeaders } from './site-headers.js';

const NO_HEADERS: ReplyHeaders = {};

/** Turns a `Representation` into the reply that a request asks for. */
export class Responder {
  readonly #cacheControl: CachePolicy;
  readonly #shared = new SharedHeaders();

  constructor(private readonly rules: ResponseRules) {
    this.#cacheControl = createCachePolicy(rules);
  }

  /** `file` is released with the reply, or at once if this throws. `group` is the reply's label in metrics. */
  respond(
    asked: FileRequest<FileName>,
    file: Representation,
    siteHeaders: ReplyHeaders,
    group: string,
  ): Reply {
    try {
      const { accelRedirect } = this.rules;
      const disposition = dispositionFor(asked.query);
      const selection = select(asked, file, this.rules);
      const cacheControl =
        file.cacheControl === undefined
          ? this.#cacheControl(file.changes, asked.grant)
          : this.#fromPeer(file.cacheControl);
      const accel = accelRedirect && accelRedirectFor(accelRedirect, asked.request, file, selection);

      const type = file.exactType ?? contentTypeOf(asked.id.extension, this.rules, file.contentType);
      const modifiedAt = lastModifiedOf(file, unixSeconds());
      const { etag, servedFrom, size } = file;
      const release = (): void => file.release?.();

      const isPlain =
        selection.kind === 'whole' && disposition === undefined && !accel && !file.contentEncoding;
      const sharedLines = isPlain ? this.#shared.get(type, cacheControl, siteHeaders) : undefined;
      if (sharedLines && etag !== undefined) {
        const fileHead = { etag, modifiedAt, size, sharedLines };
        const body = [file.range(0, size)];
        return { status: 200, headers: NO_HEADERS, fileHead, body, group, servedFrom, release };
      }

      // An object that starts with a spread gets a new hidden class for each property added, at about 1 µs each.
      const headers: Record<string, string> = {};
      if (etag !== undefined) headers.ETag = etag;
      headers['Last-Modified'] = formatHttpDate(modifiedAt);
      if (selection.kind !== 'not-modified') {
        // A proxy written for Node throws on a name in raw UTF-8 if it comes after the length.
        if (disposition !== undefined) headers['Content-Disposition'] = disposition;
        if (file.contentEncoding) headers['Content-Encoding'] = file.contentEncoding;
        headers['Content-Length'] = '0';
      }
      headers['Cache-Control'] = cacheControl;
      headers['X-Content-Type-Options'] = 'nosniff';
      if (this.rules.sandbox && canRunScripts(type)) headers['Content-Security-Policy'] = 'sandbox';
      const { status, body } = accel
        ? leaveToNginx(headers, type, accel, this.rules.limitRate)
        : addContent(headers, type, file, selection);
      addHeaders(headers, siteHeaders);

      if (isPlain) this.#shared.keep(type, cacheControl, siteHeaders, headers);
      return { status, headers, fileHead: undefined, body, group, servedFrom, release };
    } catch (error) {
      file.release?.();
      throw error;
    }
  }

  /** A peer's `Cache-Control` is passed on, unless it would let shared caches keep what this node marks as private. */
  #fromPeer(cacheControl: string): string {
    const mustBePrivate = /private/i.test(this.rules.cacheControl) && !/private|no-store/i.test(cacheControl);
    return mustBePrivate ? 'private, no-cache' : cacheControl;
  }
}

type Content = Pick<Reply, 'status' | 'body'>;

/** Gives the body, and adds the headers that describe it. */
function addContent(
  headers: Record<string, string>,
  type: string,
  file: Representation,
  selection: Selection,
): Content {
  if (selection.kind === 'not-modified') return { status: 304, body: [] };

  let body: BodyPart[];
  if (selection.kind === 'flv') {
    body = flvBody(file, selection.slice);
    // These are other bytes than the file's, so a cache must never splice the two (RFC 9111 §3.4).
    if (file.etag !== undefined) headers.ETag = `W/${file.etag}`;
  } else if (selection.kind !== 'slices') {
    body = [file.range(0, file.size)];
  } else if (selection.slices.length > 1) {
    ({ type, body } = byteranges(file, selection.slices, type));
  } else {
    const [slice] = selection.slices;
    body = [file.range(slice.offset, slice.length)];
    headers['Content-Range'] = contentRange(slice, file.size);
  }
  headers['Accept-Ranges'] = selection.kind === 'flv' ? 'none' : 'bytes';
  headers['Content-Type'] = type;
  headers['Content-Length'] = String(body.reduce((sum, part) => sum + part.length, 0));
  return { status: selection.kind === 'slices' ? 206 : 200, body };
}

function leaveToNginx(
  headers: Record<string, string>,
  type: string,
  location: string,
  limitRate?: number,
): Content {
  Object.assign(headers, { 'Content-Type': type, 'X-Accel-Redirect': location });
  if (limitRate) headers['X-Accel-Limit-Rate'] = String(limitRate);
  return { status: 200, body: [] };
}
