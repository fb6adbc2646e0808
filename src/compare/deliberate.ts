// Recognises the intended differences from the module. None of them withholds a file from a visitor, or exposes one.
import { builtInType, canRunScripts } from '../edge/content-types.js';
import { rawParameter, type Target } from '../http/target.js';
import type { Difference } from './differences.js';
import { fileIn } from './link.js';
import type { ResponseSummary } from './client.js';

export interface ResponsePair extends Target {
  readonly old: ResponseSummary;
  readonly fresh: ResponseSummary;
  /** Without its leading slash. */
  readonly checkAlivePath: string;
}

const NO_TYPE = 'application/octet-stream';

/** Where nginx's stock table has another name for the same format. */
const NGINX_TYPES = new Map([
  ['bmp', 'image/x-ms-bmp'],
  ['ico', 'image/x-icon'],
  ['js', 'application/javascript'],
  ['m4a', 'audio/x-m4a'],
  ['ra', 'audio/x-realaudio'],
  ['rar', 'application/x-rar-compressed'],
  ['woff', 'application/font-woff'],
  ['xml', 'text/xml'],
]);

/**
 * nginx has a type for each of these extensions. A site that sends one as octet-stream is forcing a download
 * on purpose.
 */
const KNOWN_TO_NGINX = /^(?:s?html?|css|js|json|xml|txt|gif|jpe?g|png|svg|webp|bmp|pdf|mp[34]|mov|webm)$/;

/** The default of `charset_types`. If one of these gains a charset, the two servers are set up differently. */
const GETS_NGINX_CHARSET =
  /^(?:text\/(?:html|xml|plain|vnd\.wap\.wml)|application\/(?:javascript|rss\+xml))$/;

/** Why the difference is deliberate, or undefined if it is not. */
export function reasonFor(difference: Difference, pair: ResponsePair): string | undefined {
  const { path, fresh, checkAlivePath } = pair;
  if (path === checkAlivePath && fresh.status === 200) return 'check-alive is answered';
  switch (difference.aspect) {
    case 'status':
      return statusReason(pair);
    case 'type':
      return typeReason(difference, pair);
    case 'download name':
      return nameReason(difference, pair);
    default:
      return undefined;
  }
}

/** The module refuses a token with 200 and a picture that is dated 1970. fdfs-edge sends the same picture with 403. */
export function isFailPicture(old: ResponseSummary, fresh: ResponseSummary): boolean {
  const isRefusalBody = fresh.status === 403 && fresh.size > 0 && fresh.sha256 === old.sha256;
  return old.status === 200 && (isRefusalBody || Date.parse(old.headers['last-modified'] ?? '') === 0);
}

function statusReason({ path, old, fresh }: ResponsePair): string | undefined {
  const statuses = `${old.status} ${fresh.status}`;
  if (statuses === '400 403' || (fresh.status === 403 && isFailPicture(old, fresh)))
    return 'a missing, wrong or expired token is 403';
  const wasRefused = [400, 403, 404].includes(old.status) || isFailPicture(old, fresh);
  if (wasRefused && (fresh.status === 400 || fresh.status === 404))
    return 'a path that names no file is 404, or 400 if it is a bad id';
  if (statuses === '200 400' && path.endsWith('-m')) return 'metadata files are not served';
  if (
    statuses === '200 404' &&
    !fileIn(path) &&
    /<title>Welcome to (?:nginx|openresty|tengine)/i.test(old.start)
  )
    return "nginx's welcome page is not served";
  if (statuses === '200 404' && path === '50x.html') return "nginx's error page is not served";
  if (/^50[24] (?:200|404)$/.test(statuses) && fileIn(path))
    return 'a file whose source is down or unknown is fetched from another member, or is 404';
  return undefined;
}

function typeReason({ old, fresh }: Difference, { path }: ResponsePair): string | undefined {
  const extension = /\.(\w+)$/.exec(path)?.[1]?.toLowerCase() ?? '';
  const [[oldType, oldCharset], [type, charset]] = [old.split(';'), fresh.split(';')];
  const isRenamed = oldType === NGINX_TYPES.get(extension) && type === builtInType(extension);
  if (isRenamed && oldCharset === charset) return "a type has its registered name, and not nginx's";
  if (oldType === NO_TYPE && !KNOWN_TO_NGINX.test(extension) && isTypeFor(extension, type!))
    return 'an extension that nginx does not know has a type';
  if (oldType === type && oldCharset === undefined && !GETS_NGINX_CHARSET.test(type!))
    return 'edge.charset is added to more text types than in nginx';
  return undefined;
}

/**
 * FastDFS's mime.types outranks the built-in table, and has older names, such as `audio/x-wav`. Such a name is
 * accepted unless a browser would show the file as text or as a page.
 */
function isTypeFor(extension: string, type: string): boolean {
  const builtIn = builtInType(extension);
  return type === builtIn || (builtIn !== undefined && !type.startsWith('text/') && !canRunScripts(type));
}

function nameReason({ old, fresh }: Difference, { query }: ResponsePair): string | undefined {
  if (old.replace(/[\p{Cc}/\\\u202a-\u202e\u2066-\u2069]/gu, '_') === fresh)
    return 'slashes and control characters in a download name become _';
  if (old === '' && (rawParameter(query, 'filename') ?? rawParameter(query, 'attname')) !== undefined)
    return '?attname= and a bare ?filename make a download';
  if (rawParameter(query, 'inline') === '1' && old.replace(/^attachment/, 'inline') === fresh)
    return '&inline=1 shows a named file in the browser';
  return undefined;
}
