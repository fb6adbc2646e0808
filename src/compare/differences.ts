// Finds the differences between two responses that a visitor would notice. Headers are compared by meaning,
// not by spelling.
import { decodeText } from '../http/target.js';
import { redactedLink } from './link.js';
import type { ResponseSummary } from './client.js';

export interface Difference {
  readonly aspect: 'status' | 'location' | 'bytes' | 'type' | 'download name';
  /** Each value is text that may be shown. An empty one means that there is none. */
  readonly old: string;
  readonly fresh: string;
}

/** A response, and the URL of the server that gave it. */
export type ResponseFromUrl = ResponseSummary & { readonly url: URL };

const PARAMETER = /;\s*([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g;

export function differencesOf(old: ResponseFromUrl, fresh: ResponseFromUrl): Difference[] {
  const compared = (aspect: Difference['aspect'], read: (answer: ResponseFromUrl) => string): Difference[] =>
    read(old) === read(fresh) ? [] : [{ aspect, old: read(old), fresh: read(fresh) }];

  if (old.status !== fresh.status) return compared('status', ({ status }) => String(status));
  // Each server has error pages of its own.
  if (old.status >= 400) return [];
  if (old.status >= 300) return compared('location', locationOf);
  return [
    ...compared('bytes', ({ size, sha256 }) => `${size} with SHA-256 ${sha256.slice(0, 16)}`),
    ...compared('type', typeOf),
    ...compared('download name', dispositionOf),
  ];
}

/** Without the port, since the two servers have different ones, and without the token, which a redirect renews. */
function locationOf({ headers: { location = '' }, url }: ResponseFromUrl): string {
  if (!URL.canParse(location, url.href)) return redactedLink(location);
  const { hostname, pathname, searchParams } = new URL(location, url);
  for (const name of ['token', 'ts']) searchParams.delete(name);
  searchParams.sort();
  const query = searchParams.size > 0 ? `?${searchParams.toString()}` : '';
  return redactedLink((hostname === url.hostname ? '' : `//${hostname}`) + pathname + query);
}

/** A missing type means `application/octet-stream`, by RFC 9110 section 8.3. */
function typeOf({ headers }: ResponseSummary): string {
  const { value, parameters } = parseHeader(headers['content-type'] ?? 'application/octet-stream');
  const charset = parameters.get('charset')?.toLowerCase();
  return charset ? `${value}; charset=${charset}` : value;
}

/** What a browser would do, such as `attachment report.pdf`. The module sends a name's bytes as they came. */
function dispositionOf({ headers }: ResponseSummary): string {
  const { value, parameters } = parseHeader(headers['content-disposition'] ?? 'inline');
  const encoded = parameters.get('filename*')?.replace(/^[\w-]*'[\w-]*'/, '');
  const bytes = (encoded ?? parameters.get('filename') ?? '').replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  const name = decodeText(Buffer.from(bytes, 'latin1'));
  return value === 'inline' && name === '' ? '' : `${value} ${name}`.trim();
}

/** Lenient, as browsers are: `add_header` lines often leave a name with spaces unquoted. */
function parseHeader(header: string): { value: string; parameters: Map<string, string> } {
  const parameters = Array.from(
    header.matchAll(PARAMETER),
    ([, name, quoted, bare]) =>
      [name!.toLowerCase(), quoted?.replace(/\\(["\\])/g, '$1') ?? bare!.replace(/ +$/, '')] as const,
  );
  return { value: header.split(';', 1)[0]!.trim().toLowerCase(), parameters: new Map(parameters) };
}
