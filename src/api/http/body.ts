// Readers of small request bodies.
import { Readable } from 'node:stream';
import { ExplainedRefusal } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';
import { decodeComponent, decodeText } from '../../http/target.js';

export const MAX_FIELDS_BYTES = 64 * 1024;
const MAX_JSON_VALUES = 10_000;
const MAX_JSON_DEPTH = 32;

/** In lower case and without parameters. Empty if there is none. */
export function mediaTypeOf({ headers }: Request): string {
  return (headers['content-type'] ?? '').split(';', 1)[0]!.trim().toLowerCase();
}

/** The body, which is empty if the request has none. It is opened when the first chunk is asked for. */
export function bytesOf({ body }: Request): AsyncIterable<Buffer> {
  return { [Symbol.asyncIterator]: () => (body?.open() ?? Readable.from([]))[Symbol.asyncIterator]() };
}

/** A compressed body would be stored still compressed. Other codings pass, since Java clients often name a charset. */
export function checkUncompressed({ headers }: Request): void {
  const codings = `${headers['content-encoding']} ${headers['transfer-encoding']}`;
  if (/\b(?:gzip|deflate|br|zstd|compress)\b/i.test(codings))
    throw new ExplainedRefusal('media_type', 'a body is not decompressed, so send it as it is to be stored', {
      'Accept-Encoding': 'identity',
    });
}

/** Undefined for a chunked body. */
export function lengthOf({ body }: Request): number | undefined {
  return body ? body.length : 0;
}

export async function readBytes(request: Request, maxBytes = MAX_FIELDS_BYTES): Promise<Buffer> {
  const tooLarge = (): Error => new ExplainedRefusal('too_large', `the body is over ${maxBytes} bytes`);
  if ((lengthOf(request) ?? 0) > maxBytes) throw tooLarge();
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of bytesOf(request)) {
    if ((size += chunk.length) > maxBytes) throw tooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** A JSON object, whatever the `Content-Type`, since `curl -d` and `fetch` both default to another. */
export async function readJson(
  request: Request,
  maxBytes?: number,
  maxValues?: number,
): Promise<Record<string, unknown>> {
  return parseJsonObject(decodeText(await readBytes(request, maxBytes)), 'the body', maxValues);
}

export function parseJsonObject(
  text: string,
  what: string,
  maxValues = MAX_JSON_VALUES,
): Record<string, unknown> {
  checkJsonShape(text, what, maxValues);
  try {
    const value: unknown = JSON.parse(text.replace(/^\ufeff/, ''));
    if (value instanceof Object && !Array.isArray(value)) return value as Record<string, unknown>;
  } catch {
    // The parser's message quotes the text, which must not reach the log.
  }
  throw new ExplainedRefusal('bad_request', `${what} must be a JSON object, in UTF-8`);
}

/** Parsing can take forty times the text's size in memory and cannot be stopped, so the values are counted first. */
function checkJsonShape(text: string, what: string, maxValues: number): void {
  let [values, depth, isInString] = [0, 0, false];
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') isInString = !isInString;
    else if (isInString) at += character === '\\' ? 1 : 0;
    else if (character === '}' || character === ']') depth--;
    else if (character === ',' || character === '{' || character === '[') {
      if (character !== ',' && ++depth > MAX_JSON_DEPTH)
        throw new ExplainedRefusal('bad_request', `${what} is nested more than ${MAX_JSON_DEPTH} deep`);
      if (++values > maxValues)
        throw new ExplainedRefusal('too_large', `${what} has more than ${maxValues} JSON values`);
    }
  }
}

/** The first value of each name in a query or an urlencoded form. */
export function parseUrlencoded(text: string): Map<string, string> {
  const fields = new Map<string, string>();
  for (const pair of text.split('&').filter(Boolean)) {
    const [name = '', value = ''] = pair.split(/=(.*)/s, 2).map(decodeComponent);
    if (!fields.has(name)) fields.set(name, value);
  }
  return fields;
}

/** The fields of a JSON or urlencoded body as text. Of JSON's values, null is left out and an object stays JSON. */
export async function readFields(request: Request, maxBytes?: number): Promise<Map<string, string>> {
  const bytes = await readBytes(request, maxBytes);
  const text = decodeText(bytes);
  const isJson = /^\s*\{/.test(text) || (text !== '' && mediaTypeOf(request).endsWith('json'));
  if (!isJson) return parseUrlencoded(bytes.toString('latin1'));
  return new Map(
    Object.entries(parseJsonObject(text, 'the body'))
      .filter(([, value]) => value !== null)
      .map(([name, value]) => [name, typeof value === 'string' ? value : JSON.stringify(value)]),
  );
}

/** In hex. RFC 1864 has it in base64, and many clients send hex. */
export function contentMd5Of({ headers }: Request): string | undefined {
  const sent = headers['content-md5'];
  return sent && /^[\w+/-]{22}(?:==)?$/.test(sent)
    ? Buffer.from(sent, 'base64').toString('hex')
    : sent?.toLowerCase();
}
