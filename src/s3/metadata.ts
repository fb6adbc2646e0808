// S3 keeps metadata in headers, so names lose their case, and only ASCII is safe. What would not survive goes in one
// packed header, and the rest stays readable to other tools.
import { isUtf8 } from 'node:buffer';
import type { Metadata } from '../fastdfs/metadata.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { unusable } from './failure.js';
import type { Headers } from './sign.js';

const PREFIX = 'x-amz-meta-';
/** Base64 of a JSON list of pairs. The number is the format's version. */
const PACKED = `${PREFIX}fdfs-edge-1`;
const MAX_BYTES = 2048;

/** nginx drops headers with other marks in their names. */
const PLAIN_NAME = /^[a-z\d-]+$/;
const PLAIN_VALUE = /^(?!.*=\?)[!-~]+(?: [!-~]+)*$/;
/** RFC 2047, in which AWS gives values that are not ASCII. */
const ENCODED_WORD = /=\?UTF-8\?([BQ])\?([^?]*)\?=(?:\s+(?==\?))?/gi;

export function metadataIn(headers: Headers): Map<string, string> {
  const own = Object.entries(headers)
    .filter(([name]) => name.startsWith(PREFIX) && name !== PACKED)
    .map(([name, value]) => [name.slice(PREFIX.length), textOf(value)] as const);
  return new Map([...own, ...unpack(headers[PACKED])]);
}

/** An entry that is unchanged from the `stored` headers keeps its header, as the tool that wrote it expects. */
export function metadataHeaders(metadata: Metadata, stored: Headers = {}): Headers {
  const headers: Record<string, string> = {};
  const packed: [string, string][] = [];
  for (const [name, value] of metadata) {
    const header = PREFIX + name;
    const old = stored[header];
    if (header === PACKED) packed.push([name, value]);
    else if (old !== undefined && textOf(old) === value) headers[header] = inAscii(old);
    else if (PLAIN_NAME.test(name) && PLAIN_VALUE.test(value)) headers[header] = value;
    else packed.push([name, value]);
  }
  if (packed.length > 0) headers[PACKED] = Buffer.from(JSON.stringify(packed)).toString('base64');

  // AWS does not say whether the prefix counts, so it does here.
  const bytes = Object.entries(headers).flat().join('').length;
  if (bytes > MAX_BYTES) {
    throw new ExplainedRefusal(
      'bad_request',
      `the metadata takes ${bytes} bytes once encoded, and S3 keeps at most ${MAX_BYTES}`,
    );
  }
  return headers;
}

function unpack(header: string | undefined): [string, string][] {
  if (header === undefined) return [];
  try {
    const pairs = JSON.parse(Buffer.from(header, 'base64').toString()) as [unknown, unknown][];
    return pairs.map(([name, value]) => [String(name), String(value)]);
  } catch {
    throw unusable(`its ${PACKED} header is damaged`);
  }
}

function textOf(header: string): string {
  const unquote = (text: string): string =>
    text
      .replaceAll('_', ' ')
      .replace(/=([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  const raw = header.replace(ENCODED_WORD, (_, kind: string, text: string) =>
    kind.toUpperCase() === 'B' ? Buffer.from(text, 'base64').toString('latin1') : unquote(text),
  );
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : raw;
}

/** Servers other than AWS give raw bytes, which cannot be signed. */
function inAscii(header: string): string {
  return /[\x80-\xff]/.test(header)
    ? `=?UTF-8?B?${Buffer.from(textOf(header)).toString('base64')}?=`
    : header;
}
