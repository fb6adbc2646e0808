import { isUtf8 } from 'node:buffer';
import { Refusal } from './refusal.js';

export interface Target {
  /** Decoded, with no leading or doubled slash. */
  readonly path: string;
  /** As sent, without the `?`. */
  readonly query: string;
}

const SCHEME_AND_AUTHORITY = /^https?:\/\/[^/?]*/i;

export function parseTarget(target: string): Target {
  if (!target.startsWith('/')) target = `/${target.replace(SCHEME_AND_AUTHORITY, '')}`;
  const mark = target.indexOf('?');
  const path = mark < 0 ? target : target.slice(0, mark);
  return {
    path: (path.includes('%') || path.includes('//') ? normalise(path) : path).slice(1),
    query: mark < 0 ? '' : target.slice(mark + 1),
  };
}

/** Decodes the path and merges doubled slashes, as nginx does. Joining a base URL to an id often doubles one. */
function normalise(path: string): string {
  if (/%(?![\da-f]{2})/i.test(path)) throw new Refusal('bad_request', 'the path has broken percent-encoding');
  return unescapeBytes(path).replace(/\/{2,}/g, '/');
}

/** The path as text, with every slash kept, for names in any script. @throws Refusal unless it is UTF-8. */
export function exactPath(target: string): string {
  const [path = ''] = target.replace(SCHEME_AND_AUTHORITY, '').split('?', 1);
  const bytes = Buffer.from(unescapeBytes(path), 'latin1');
  if (!isUtf8(bytes)) throw new Refusal('bad_id', 'the path is not percent-encoded UTF-8');
  return bytes.toString();
}

/** The first value of a parameter, still encoded. One without `=` has an empty value. */
export function rawParameter(query: string, name: string): string | undefined {
  for (let start = 0; start < query.length;) {
    let end = query.indexOf('&', start);
    if (end < 0) end = query.length;
    if (query.startsWith(name, start)) {
      const afterName = start + name.length;
      if (afterName === end) return '';
      if (query[afterName] === '=') return query.slice(afterName + 1, end);
    }
    start = end + 1;
  }
  return undefined;
}

/** The first value of a parameter as text. */
export function parameter(query: string, name: string): string | undefined {
  const raw = rawParameter(query, name);
  if (raw === undefined || !(raw.includes('%') || raw.includes('+'))) return raw;
  return decodeComponent(raw);
}

/** A name or value of a query or form, which has one character per byte. */
export function decodeComponent(raw: string): string {
  return decodeText(Buffer.from(unescapeBytes(raw.replaceAll('+', ' ')), 'latin1'));
}

/** Bytes that are not UTF-8 are taken for GBK, as older Chinese sites send. */
export function decodeText(bytes: Buffer): string {
  return isUtf8(bytes) ? bytes.toString() : new TextDecoder('gb18030').decode(bytes);
}

/** Gives one character per byte. */
export function unescapeBytes(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}
