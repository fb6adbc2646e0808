import { create as contentDisposition } from 'content-disposition';
import { Refusal } from '../http/refusal.js';
import { parameter } from '../http/target.js';

/** Room for 255 Chinese characters, whose escaped form still fits the 4 KB that nginx allows an upstream's head. */
const MAX_NAME_BYTES = 800;

/** Control characters, path separators, and the marks that make `exe.jpg` out of `gpj.exe`. */
const UNSAFE = /[\p{Cc}/\\\u202a-\u202e\u2066-\u2069]/gu;

/** The `Content-Disposition` that `?filename=` or `?attname=` asks for (RFC 6266). */
export function dispositionFor(query: string): string | undefined {
  if (!query.includes('name')) return undefined;
  const name = parameter(query, 'filename') ?? parameter(query, 'attname');
  if (name === undefined) return undefined;
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new Refusal('bad_query', `the download name is over ${MAX_NAME_BYTES} bytes`);
  }
  return contentDisposition(unescapedAgain(name).replace(UNSAFE, '_') || undefined);
}

/** To get a Chinese name through the module, sites escape it twice and leave the second round to the browser. */
function unescapedAgain(name: string): string {
  try {
    return /%[c-f][\da-f]%[89ab][\da-f]/i.test(name) ? decodeURIComponent(name) : name;
  } catch {
    return name;
  }
}
