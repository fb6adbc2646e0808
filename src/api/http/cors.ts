import { addHeaders, type SiteHeaders } from '../../edge/site-headers.js';
import type { Reply } from '../../http/reply.js';
import type { Request } from '../../http/request.js';

const TUS_HEADERS = [
  'Tus-Resumable',
  'Upload-Checksum',
  'Upload-Concat',
  'Upload-Defer-Length',
  'Upload-Length',
  'Upload-Metadata',
  'Upload-Offset',
];

/** The request headers that clients send to the routes. */
export const CLIENT_HEADERS = [
  'Authorization',
  'Content-Disposition',
  'Content-MD5',
  'Content-Type',
  'Prefer',
  'Upload-Name',
  'X-HTTP-Method-Override',
  'X-Request-ID',
  ...TUS_HEADERS,
];

const EXPOSED = [
  'Location',
  'Retry-After',
  'WWW-Authenticate',
  'X-Missing-Files',
  'Tus-Checksum-Algorithm',
  'Tus-Extension',
  'Tus-Max-Size',
  'Tus-Version',
  'Upload-Expires',
  ...TUS_HEADERS,
].join(', ');

export function isPreflight({ method, headers }: Request): boolean {
  return method === 'OPTIONS' && 'origin' in headers && 'access-control-request-method' in headers;
}

/** `withSiteHeaders` adds `Access-Control-Allow-Origin` if the origin is allowed. */
export function preflightReply({ headers }: Request): Reply {
  // Applications add headers of their own, and none of those grants anything here.
  const asked = headers['access-control-request-headers'] ?? '';
  const allowed = /^[\w, -]+$/.test(asked) ? [...CLIENT_HEADERS, asked] : CLIENT_HEADERS;
  return {
    status: 204,
    headers: {
      'Access-Control-Allow-Methods': 'GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS',
      'Access-Control-Allow-Headers': allowed.join(', '),
      'Access-Control-Max-Age': '7200',
    },
    body: [],
  };
}

export function withSiteHeaders(reply: Reply, request: Request, site: SiteHeaders): Reply {
  const headers = addHeaders({ ...reply.headers }, site.for(request.headers));
  if ('Access-Control-Allow-Origin' in headers)
    addHeaders(headers, { 'Access-Control-Expose-Headers': EXPOSED });
  return { ...reply, headers };
}
