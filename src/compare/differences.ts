// How two answers differ to a visitor. Headers that mean the same, however they are spelt, are the same.
import { decodeText } from '../http/target.js';
import { shownLink } from './link.js';
import type { Answer } from './server.js';

export interface Difference {
  readonly aspect: 'status' | 'location' | 'bytes' | 'type' | 'download name';
  /** Each value is text that may be shown. An empty one means that there is none. */
  readonly old: string;
  readonly fresh: string;
}

/** An answer, and the URL of the server that gave it. */
export type Answered = Answer & { readonly url: URL };

const PARAMETER = /;\s*([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g;

export function differencesOf(old: Answered, fresh: Answered): Difference[] {
  const compared = (aspect: Difference['aspect'], read: (answer: Answered) => string): Difference[] =>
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

/** Without the port, since the two servers have different ones, and without the token, which a hop makes anew. */
function locationOf({ headers: { location = '' }, url }: Answered): string {
  if (!URL.canParse(location, url.href)) return shownLink(location);
  const { hostname, pathname, searchParams } = new URL(location, url);
  for (const name of ['token', 'ts']) searchParams.delete(name);
  searchParams.sort();
  const query = searchParams.size > 0 ? `?${searchParams.toString()}` : '';
  return shownLink((hostname === url.hostname ? '' : `//${hostname}`) + pathname + query);
}

/** A missing type means `application/octet-stream`, by RFC 9110 section 8.3. */
function typeOf({ headers }: Answer): string {
  const { value, parameters } = parseHeader(headers['content-type'] ?? 'application/octet-stream');
  const charset = parameters.get('charset')?.toLowerCase();
  return charset ? `${value}; charset=${charset}` : value;
}

/** What a browser would do, such as `attachment report.pdf`. The module sends a name's bytes as they came. */
function dispositionOf({ headers }: Answer): string {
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
