import { isUtf8 } from 'node:buffer';
import { create, encodeExtended, format } from 'content-disposition';
import { Refusal } from '../http/refusal.js';
import { decodeText, parameter, unescapeBytes } from '../http/target.js';

/** Allows 255 Chinese characters. `filename` and `filename*` together then fit the 4 KB that nginx allows a head. */
export const MAX_NAME_BYTES = 800;

/** Control characters, path separators, and the marks that make `exe.jpg` out of `gpj.exe`. */
const UNSAFE = /[\p{Cc}/\\\u202a-\u202e\u2066-\u2069]/gu;
const EMPTY_NAME = /(?:^|&)(?:filename|attname)=?(?=&|$)/g;
const ASCII = /^[ -~]*$/;
/** GB2312 is the common part of GBK. All of GBK would also match a plain name such as `100%deal`. */
const GB2312 = /^(?:[ -~]|[\xa1-\xf7][\xa1-\xfe])*$/;

/** The `Content-Disposition` that `?filename=` or `?attname=` asks for, with `&inline=1` or without. */
export function dispositionFor(query: string): string | undefined {
  if (!query.includes('name')) return undefined;
  const name = nameIn(query);
  if (name === undefined) return undefined;
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new Refusal('bad_query', `the download name is over ${MAX_NAME_BYTES} bytes`);
  }
  const type = parameter(query, 'inline') === '1' ? 'inline' : 'attachment';
  return contentDisposition(unescapedAgain(name).replace(UNSAFE, '_'), type);
}

/** An empty name counts only if there is no other, so a rewrite rule can add one to make every file an attachment. */
function nameIn(query: string): string | undefined {
  const named = query.replace(EMPTY_NAME, '');
  return parameter(named, 'filename') ?? parameter(named, 'attname') ?? (named === query ? undefined : '');
}

/**
 * Browsers read `filename*` (RFC 6266). `curl -OJ` reads only `filename`, and saves its bytes as they are,
 * so that has the name in raw UTF-8, as the module sends it.
 */
export function contentDisposition(name: string, type = 'attachment'): string {
  if (ASCII.test(name)) return create(name || undefined, { type });
  const parameters = { filename: Buffer.from(name).toString('latin1'), 'filename*': encodeExtended(name) };
  return format({ type, parameters }, { extended: false });
}

/**
 * Decodes a name that was percent-encoded twice. Sites do that because the module decodes it
 * once, and browsers decode the module's `filename` again. Browsers do not do so for
 * `filename*`, so it is done here. A name that would not decode to valid text is left as it is.
 */
function unescapedAgain(name: string): string {
  if (!name.includes('%')) return name;
  const unescaped = unescapeBytes(Buffer.from(name).toString('latin1'));
  const bytes = Buffer.from(unescaped, 'latin1');
  // A name that already has non-ASCII text was encoded only once, unless it also still has encoded UTF-8.
  if (!ASCII.test(name)) return /%[c-f][\da-f]%/i.test(name) && isUtf8(bytes) ? bytes.toString() : name;
  return isUtf8(bytes) || GB2312.test(unescaped) ? decodeText(bytes) : name;
}
