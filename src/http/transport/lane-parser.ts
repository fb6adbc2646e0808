// The strict subset of HTTP/1.x that the fast lane accepts. Whatever does not match is not
// refused here: it goes to node:http, so this parser never has to judge a doubtful request.
import { latin1Of } from '../../util/text.js';
import { isValidHost } from '../host.js';
import type { RequestHeaders } from '../request.js';

export interface LaneHead {
  readonly method: 'GET' | 'HEAD';
  readonly target: string;
  readonly httpVersion: '1.0' | '1.1';
  readonly headers: RequestHeaders;
  readonly keepAlive: boolean;
  /** Of the whole head. */
  readonly length: number;
}

/** `incomplete` may yet become a head for the lane. `other` is for node:http. */
type NotAHead = 'incomplete' | 'other';

const bytesMatching = (pattern: RegExp): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(pattern.test(String.fromCharCode(byte))));
const IN_TARGET = bytesMatching(/[\x21-\x7e]/);
const IN_NAME = bytesMatching(/[!#$%&'*+.^`|~\w-]/);
const IN_VALUE = bytesMatching(/[\t\x20-\x7e\x80-\xff]/);

const [GET, HEAD] = [Buffer.from('GET /'), Buffer.from('HEAD /')];
const [HTTP_1_0, HTTP_1_1] = [Buffer.from(' HTTP/1.0\r\n'), Buffer.from(' HTTP/1.1\r\n')];
const [CR, LF, SPACE, COLON] = [0x0d, 0x0a, 0x20, 0x3a];

/** A range of ASCII bytes, for `skipWords`. Each field holds one byte four times. */
interface ByteRange {
  /** Set in each byte before it is tested. */
  readonly fold: number;
  readonly lowest: number;
  /** 0x7f minus the highest byte of the range. */
  readonly headroom: number;
}
const PRINTABLE: ByteRange = { fold: 0, lowest: 0x20202020, headroom: 0x01010101 };
const VISIBLE: ByteRange = { fold: 0, lowest: 0x21212121, headroom: 0x01010101 };
const LETTERS: ByteRange = { fold: 0x20202020, lowest: 0x61616161, headroom: 0x05050505 };

/** These change how a message is framed or what becomes of the connection. */
const NOT_FOR_THE_LANE = ['content-length', 'transfer-encoding', 'upgrade', 'expect', 'proxy-connection'];

/** `upgrade` means nothing without an Upgrade header, and many nginx configurations send it on every request. */
const CONNECTION_OPTIONS = new Set(['close', 'keep-alive', 'upgrade']);

const BUCKETS = 1024;

/** A header that is read. */
interface Field {
  readonly name: string;
  /** Another in the same bucket. */
  readonly next: Field | undefined;
  readonly isForTheLane: boolean;
  /** Most requests have the same `Host` and `Connection` as the one before, and need no new string for them. */
  lastValue: string;
  /** The serial number of the last head that had it, by which a repeated header is noticed. */
  lastHead: number;
}

/** Reads heads in one pass over their bytes, and makes strings of only the target and the headers that are wanted. */
export class LaneParser {
  /** By `bucketOf` the name. That alone rules out nearly all of the other headers that a browser sends. */
  readonly #fields = new Array<Field | undefined>(BUCKETS).fill(undefined);
  /** A view of the buffer that was parsed last, which is nearly always the next one too. */
  #words: DataView = new DataView(new ArrayBuffer(0));
  #viewed: Buffer | undefined;
  #headsBegun = 0;

  constructor(
    names: ReadonlySet<string>,
    private readonly maxHeadBytes: number,
  ) {
    for (const name of new Set(['host', 'connection', ...names, ...NOT_FOR_THE_LANE])) {
      const bucket = bucketOf(name.charCodeAt(0), name.length);
      this.#fields[bucket] = {
        name,
        next: this.#fields[bucket],
        isForTheLane: !NOT_FOR_THE_LANE.includes(name),
        lastValue: '',
        lastHead: 0,
      };
    }
  }

  /** Reads the head at the start of the first `length` bytes. */
  parse(bytes: Buffer, length: number): LaneHead | NotAHead {
    const end = Math.min(length, this.maxHeadBytes);
    if (bytes !== this.#viewed)
      this.#words = new DataView((this.#viewed = bytes).buffer, bytes.byteOffset, bytes.length);
    const words = this.#words;
    const start = bytes[0] === GET[0] ? GET : HEAD;
    let at = skipText(bytes, 0, end, start);
    if (at < start.length) return this.#stoppedAt(at, length);
    const targetEnd = skip(bytes, skipWords(words, at, end, VISIBLE), end, IN_TARGET);
    // HTTP/1.0 is here because it is what nginx sends to an upstream unless told otherwise.
    const version = targetEnd + 8 < end && bytes[targetEnd + 8] === HTTP_1_0[8] ? HTTP_1_0 : HTTP_1_1;
    at = skipText(bytes, targetEnd, end, version);
    if (at < targetEnd + version.length) return this.#stoppedAt(at, length);

    // Adding a property is slower than setting one, so those that browsers send are there from the start.
    const headers: Record<string, string | undefined> = {
      host: undefined,
      connection: undefined,
      referer: undefined,
    };
    const serial = ++this.#headsBegun;
    for (let isBlank = false; !isBlank; at += 2) {
      const nameStart = at;
      const nameEnd = (at = skipName(bytes, words, at, end));
      isBlank = nameEnd === nameStart;
      if (!isBlank) {
        if (at === end || bytes[at] !== COLON) return this.#stoppedAt(at, length);
        at = skip(bytes, skipWords(words, at + 1, end, PRINTABLE), end, IN_VALUE);
      }
      if (at === end || bytes[at] !== CR) return this.#stoppedAt(at, length);
      if (at + 1 === end || bytes[at + 1] !== LF) return this.#stoppedAt(at + 1, length);

      const field = this.#fieldNamed(bytes, nameStart, nameEnd);
      if (!field) continue;
      if (!field.isForTheLane || field.lastHead === serial) return 'other';
      field.lastHead = serial;
      // node:http does not take `close` followed by a tab for `close`.
      if (field.name === 'connection' && bytes[at - 1]! <= SPACE) return 'other';
      headers[field.name] = valueOf(field, bytes, nameEnd + 1, at);
    }

    const option = headers.connection?.toLowerCase();
    if ((option !== undefined && !CONNECTION_OPTIONS.has(option)) || !isValidHost(headers.host))
      return 'other';
    return {
      method: start === GET ? 'GET' : 'HEAD',
      target: latin1Of(bytes, start.length - 1, targetEnd),
      httpVersion: version === HTTP_1_0 ? '1.0' : '1.1',
      headers,
      keepAlive: version === HTTP_1_0 ? option === 'keep-alive' : option !== 'close',
      length: at,
    };
  }

  #stoppedAt(at: number, length: number): NotAHead {
    return at >= length && length < this.maxHeadBytes ? 'incomplete' : 'other';
  }

  #fieldNamed(bytes: Buffer, start: number, end: number): Field | undefined {
    for (let field = this.#fields[bucketOf(bytes[start]!, end - start)]; field; field = field.next) {
      if (field.name.length !== end - start) continue;
      let at = start;
      while (at < end && lowerCase(bytes[at]!) === field.name.charCodeAt(at - start)) at++;
      if (at === end) return field;
    }
    return undefined;
  }
}

/** The low five bits of a letter are the same in both cases. */
function bucketOf(firstByte: number, length: number): number {
  return ((length << 5) | (firstByte & 0x1f)) & (BUCKETS - 1);
}

/** Returns the offset of the first byte that is not in the set. */
function skip(bytes: Buffer, at: number, end: number, set: Uint8Array): number {
  while (at < end && set[bytes[at]!] === 1) at++;
  return at;
}

function skipName(bytes: Buffer, words: DataView, at: number, end: number): number {
  at = skipWords(words, at, end, LETTERS);
  while (at < end && IN_NAME[bytes[at]!] === 1) at = skipWords(words, at + 1, end, LETTERS);
  return at;
}

/**
 * Returns the offset of the first byte outside the range.
 * It reads four bytes at a time, so it may also stop up to three bytes before `end`.
 */
function skipWords(words: DataView, at: number, end: number, { fold, lowest, headroom }: ByteRange): number {
  for (; at + 4 <= end; at += 4) {
    const word = words.getInt32(at, true) | fold;
    // A byte that is too low has its top bit set by the first term, and one that is too high by one of the other two.
    const outside = ((word - lowest) | (word + headroom) | word) & 0x80808080;
    // A carry or borrow reaches only later bytes, so the first that is marked is really outside.
    if (outside !== 0) return at + ((31 - Math.clz32(outside & -outside)) >> 3);
  }
  return at;
}

/** Returns the offset after `text`, or that of the first byte that differs from it. */
function skipText(bytes: Buffer, start: number, end: number, text: Buffer): number {
  let at = start;
  while (at < end && at - start < text.length && bytes[at] === text[at - start]) at++;
  return at;
}

function lowerCase(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

function valueOf(field: Field, bytes: Buffer, start: number, end: number): string {
  while (start < end && bytes[start]! <= SPACE) start++;
  while (start < end && bytes[end - 1]! <= SPACE) end--;
  if (!isText(bytes, start, end, field.lastValue)) field.lastValue = latin1Of(bytes, start, end);
  return field.lastValue;
}

/** It compares from the end, which is where two URLs of one site differ. */
function isText(bytes: Buffer, start: number, end: number, text: string): boolean {
  if (text.length !== end - start) return false;
  while (end > start && bytes[end - 1] === text.charCodeAt(end - 1 - start)) end--;
  return end === start;
}
