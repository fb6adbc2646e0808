// The strict subset of HTTP/1.x that the fast lane accepts. Whatever does not match is not
// refused here: it goes to node:http, so this parser never has to judge a doubtful request.
import type { RequestHeaders } from '../request.js';

export interface LaneHead {
  readonly method: 'GET' | 'HEAD';
  readonly target: string;
  readonly fields: Fields;
  /** Of the whole head. */
  readonly length: number;
}

/** What follows the target, through the blank line. */
interface Fields {
  readonly text: string;
  readonly httpVersion: string;
  readonly headers: RequestHeaders;
  readonly keepAlive: boolean;
  /** The headers that were looked for. */
  readonly names: ReadonlySet<string>;
}

const TOKEN = "[!#$%&'*+.^_`|~\\w-]";
const VALUE = '[\\t\\x20-\\x7e\\x80-\\xff]';

const METHOD_AND_TARGET = /(?:GET|HEAD) \/[\x21-\x7e]*/y;
const FIELDS = new RegExp(` HTTP/1\\.[01]\\r\\n(?:${TOKEN}+:${VALUE}*\\r\\n)*\\r\\n`, 'y');
const HEAD_SO_FAR = new RegExp(
  `^(?:GET|HEAD) /[\\x21-\\x7e]* HTTP/1\\.[01]\\r(?:\\n${TOKEN}+:${VALUE}*\\r)*(?:\\n(?:\\r|${TOKEN}*|${TOKEN}+:${VALUE}*))?$`,
);
const REQUEST_LINE_SO_FAR =
  /^(?:G|GE|GET|H|HE|HEA|HEAD|(?:GET|HEAD) (?:\/[\x21-\x7e]*(?: (?:H(?:T(?:T(?:P(?:\/(?:1(?:\.[01]?)?)?)?)?)?)?)?)?)?)$/;

/** These change how a message is framed or what becomes of the connection. */
const NOT_FOR_THE_LANE = ['content-length', 'transfer-encoding', 'upgrade', 'expect', 'proxy-connection'];

/** `upgrade` means nothing without an Upgrade header, and many nginx configurations send it on every request. */
const CONNECTION_OPTIONS = new Set([undefined, 'close', 'keep-alive', 'upgrade']);

export class LaneParser {
  /** A client mostly sends the same headers with each request, so the last reading of them is kept. */
  #previous: Fields | undefined;

  /** Reads the head at the start of `text`, which has one character per byte. Of the headers, it keeps `names`. */
  parse(text: string, names: ReadonlySet<string>, maxHeadBytes: number): LaneHead | 'incomplete' | 'other' {
    METHOD_AND_TARGET.lastIndex = 0;
    const targetEnd = METHOD_AND_TARGET.test(text) ? METHOD_AND_TARGET.lastIndex : 0;
    FIELDS.lastIndex = targetEnd;
    if (targetEnd === 0 || !FIELDS.test(text))
      return text.length < maxHeadBytes && mayBecomeHead(text) ? 'incomplete' : 'other';
    const length = FIELDS.lastIndex;
    if (length > maxHeadBytes) return 'other';

    const rest = text.slice(targetEnd, length);
    const fields =
      this.#previous?.names === names && this.#previous.text === rest
        ? this.#previous
        : readFields(rest, names);
    if (!fields) return 'other';
    this.#previous = fields;
    const method = text[0] === 'G' ? 'GET' : 'HEAD';
    return { method, target: text.slice(method.length + 1, targetEnd), fields, length };
  }
}

/** `text` is known to be well formed. */
function readFields(text: string, names: ReadonlySet<string>): Fields | undefined {
  const headers: Record<string, string | undefined> = {};
  const { lines, spellings } = pickerFor(names);
  lines.lastIndex = 0;
  for (let line = lines.exec(text); line; line = lines.exec(text)) {
    const name = spellings.get(line[1]!.toLowerCase());
    // node:http does not take `close` followed by a tab for `close`.
    if (!name || headers[name] !== undefined || (name === 'connection' && line[2]!.includes('\t')))
      return undefined;
    headers[name] = trimSpaces(line[2]!);
  }

  const option = headers.connection?.toLowerCase();
  if (!isHost(headers.host) || !CONNECTION_OPTIONS.has(option)) return undefined;
  // HTTP/1.0 is here because it is what nginx sends to an upstream unless told otherwise.
  const httpVersion = text.startsWith(' HTTP/1.0') ? '1.0' : '1.1';
  return {
    text,
    httpVersion,
    headers,
    keepAlive: httpVersion === '1.0' ? option === 'keep-alive' : option !== 'close',
    names,
  };
}

interface Picker {
  /** Finds the headers that matter, and skips the dozen others that a browser sends. */
  readonly lines: RegExp;
  /** Each wanted name to itself, as a constant that is quick to use as a key. */
  readonly spellings: ReadonlyMap<string, string>;
}

const pickers = new WeakMap<ReadonlySet<string>, Picker>();

function pickerFor(names: ReadonlySet<string>): Picker {
  let picker = pickers.get(names);
  if (!picker) {
    const wanted = ['host', 'connection', ...names].filter((name) => !NOT_FOR_THE_LANE.includes(name));
    const alternatives = [...wanted, ...NOT_FOR_THE_LANE].map((name) => name.replace(/[^\w-]/g, '\\$&'));
    picker = {
      lines: new RegExp(`\\n(${alternatives.join('|')}):([^\\r]*)`, 'gi'),
      spellings: new Map(wanted.map((name) => [name, name])),
    };
    pickers.set(names, picker);
  }
  return picker;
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
