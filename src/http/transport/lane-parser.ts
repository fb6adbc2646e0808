// The strict subset of HTTP/1.x that the fast lane accepts. Whatever does not match is not
// refused here: it goes to node:http, so this parser never has to judge a doubtful request.
import type { RequestHeaders } from '../request.js';

export interface LaneHead {
  readonly method: 'GET' | 'HEAD';
  readonly target: string;
  readonly headers: RequestHeaders;
  readonly keepAlive: boolean;
  readonly httpVersion: string;
  /** All that follows the target, through the blank line. */
  readonly tail: string;
  /** Of the whole head. */
  readonly length: number;
}

const TOKEN = "[!#$%&'*+.^_`|~\\w-]";
const VALUE = '[\\t\\x20-\\x7e\\x80-\\xff]';

const METHOD_AND_TARGET = /(?:GET|HEAD) \/[\x21-\x7e]*/y;
const VERSION = /^ HTTP\/1\.([01])\r\n/;
const HEADER_LINE = new RegExp(`(${TOKEN}+):(${VALUE}*)\\r\\n`, 'y');
const HEAD_SO_FAR = new RegExp(
  `^(?:GET|HEAD) /[\\x21-\\x7e]* HTTP/1\\.[01]\\r(?:\\n${TOKEN}+:${VALUE}*\\r)*(?:\\n(?:\\r|${TOKEN}*|${TOKEN}+:${VALUE}*))?$`,
);
const REQUEST_LINE_SO_FAR =
  /^(?:G|GE|GET|H|HE|HEA|HEAD|(?:GET|HEAD) (?:\/[\x21-\x7e]*(?: (?:H(?:T(?:T(?:P(?:\/(?:1(?:\.[01]?)?)?)?)?)?)?)?)?)?)$/;

/** These change how a message is framed or what becomes of the connection. */
const NOT_FOR_THE_LANE = new Set([
  'content-length',
  'transfer-encoding',
  'upgrade',
  'expect',
  'proxy-connection',
]);

/** `upgrade` means nothing without an Upgrade header, and many nginx configurations send it on every request. */
const CONNECTION_OPTIONS = new Set([undefined, 'close', 'keep-alive', 'upgrade']);

export class LaneParser {
  #previous: LaneHead | undefined;

  constructor(
    readonly headerNames: ReadonlySet<string>,
    private readonly maxHeadBytes: number,
  ) {}

  /** Reads the head at the start of `text`, which has one character per byte. */
  parse(text: string): LaneHead | 'incomplete' | 'other' {
    METHOD_AND_TARGET.lastIndex = 0;
    const targetEnd = METHOD_AND_TARGET.test(text) ? METHOD_AND_TARGET.lastIndex : 0;
    const blankLine = text.indexOf('\r\n\r\n', targetEnd);
    if (blankLine < 0) return text.length < this.maxHeadBytes && mayBecomeHead(text) ? 'incomplete' : 'other';
    const length = blankLine + 4;
    if (targetEnd === 0 || length > this.maxHeadBytes) return 'other';

    // A client mostly sends the same headers with each request, so the last reading of them is kept.
    const tail = text.slice(targetEnd, length);
    const fields = tail === this.#previous?.tail ? this.#previous : this.#parseTail(tail);
    if (!fields) return 'other';
    const method = text.startsWith('GET') ? 'GET' : 'HEAD';
    const target = text.slice(method.length + 1, targetEnd);
    const { headers, keepAlive, httpVersion } = fields;
    this.#previous = { method, target, headers, keepAlive, httpVersion, tail, length };
    return this.#previous;
  }

  #parseTail(tail: string): Pick<LaneHead, 'headers' | 'keepAlive' | 'httpVersion'> | undefined {
    const version = VERSION.exec(tail);
    if (!version) return undefined;

    const headers: Record<string, string | undefined> = {};
    for (HEADER_LINE.lastIndex = version[0].length; HEADER_LINE.lastIndex < tail.length - 2;) {
      const line = HEADER_LINE.exec(tail);
      if (!line) return undefined;
      const name = line[1]!.toLowerCase();
      if (NOT_FOR_THE_LANE.has(name)) return undefined;
      if (name !== 'host' && name !== 'connection' && !this.headerNames.has(name)) continue;
      // node:http does not take `close` followed by a tab for `close`.
      if (name in headers || (name === 'connection' && line[2]!.includes('\t'))) return undefined;
      headers[name] = trimSpaces(line[2]!);
    }

    const option = headers.connection?.toLowerCase();
    if (!isHost(headers.host) || !CONNECTION_OPTIONS.has(option)) return undefined;
    // HTTP/1.0 is here because it is what nginx sends to an upstream unless told otherwise.
    const httpVersion = version[1] === '0' ? '1.0' : '1.1';
    return {
      headers,
      keepAlive: httpVersion === '1.0' ? option === 'keep-alive' : option !== 'close',
      httpVersion,
    };
  }
}

/** RFC 9110 §7.2. */
export function isHost(value: string | undefined): boolean {
  return value !== undefined && /^[\w.~%!$&'()*+,;=:[\]-]*$/.test(value);
}

function mayBecomeHead(text: string): boolean {
  return HEAD_SO_FAR.test(text) || REQUEST_LINE_SO_FAR.test(text);
}

/** `trim` would also take the byte 0xA0. */
function trimSpaces(value: string): string {
  let [start, end] = [0, value.length];
  while (start < end && value.charCodeAt(start) <= 0x20) start++;
  while (start < end && value.charCodeAt(end - 1) <= 0x20) end--;
  return value.slice(start, end);
}
