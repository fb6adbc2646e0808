import { STATUS_CODES } from 'node:http';
import { unixSeconds } from '../util/time.js';
import { formatHttpDate, writeHttpDate } from './date.js';
import type { FileHead, Reply, ReplyHeaders } from './reply.js';

const BEFORE_ETAG = Buffer.from('HTTP/1.1 200 OK\r\nETag: ');
const BEFORE_DATE = Buffer.from('\r\nLast-Modified: ');
const BEFORE_LENGTH = Buffer.from('\r\nContent-Length: ');
const [CR, LF, ZERO] = [0x0d, 0x0a, 0x30];
/** Enough for the fixed parts of a `FileHead`, and for the headers that the transport adds. */
const SLACK_BYTES = 256;

/** Writes a reply's head as HTTP/1.1 text, adding `Date` and `Connection`. It uses `scratch` if the head fits. */
export function writeHead(
  reply: Reply,
  keepAlive: boolean,
  scratch: Buffer,
): { bytes: Buffer; length: number } {
  const { status, headers, fileHead } = reply;
  const text = fileHead
    ? ''
    : `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'unknown'}\r\n${formatHeaders(headers)}`;
  const most = SLACK_BYTES + (fileHead ? fileHead.etag.length + fileHead.sharedLines.length : text.length);
  const bytes = most <= scratch.length ? scratch : Buffer.allocUnsafe(most);
  const at = fileHead ? writeFileHead(fileHead, bytes) : bytes.write(text, 0, 'latin1');
  return { bytes, length: append(bytes, at, endOfHead(keepAlive)) };
}

export function formatHeaders(headers: ReplyHeaders): string {
  let text = '';
  for (const name in headers) text += `${name}: ${headers[name]}\r\n`;
  return text;
}

/** Nearly every reply has a `FileHead`. Writing it byte by byte is three times as fast as joining strings. */
function writeFileHead({ etag, modifiedAt, size, sharedLines }: FileHead, into: Buffer): number {
  let at = append(into, 0, BEFORE_ETAG);
  for (let i = 0; i < etag.length; i++) into[at++] = etag.charCodeAt(i);
  at = append(into, writeHttpDate(modifiedAt, into, append(into, at, BEFORE_DATE)), BEFORE_LENGTH);
  for (let unit = 10; unit <= size; unit *= 10) at++;
  for (let rest = size, digitAt = at++; rest > 0 || digitAt === at - 1;) {
    // A size may not fit 32 bits, and `%` on such numbers is a call into the C library.
    const tens = Math.floor(rest / 10);
    into[digitAt--] = ZERO + (rest - tens * 10);
    rest = tens;
  }
  into[at++] = CR;
  into[at++] = LF;
  return append(into, at, sharedLines);
}

function append(into: Buffer, at: number, bytes: Buffer): number {
  into.set(bytes, at);
  return at + bytes.length;
}

let ends = endsAt(0);

function endOfHead(keepAlive: boolean): Buffer {
  const seconds = unixSeconds();
  if (seconds !== ends.seconds) ends = endsAt(seconds);
  return keepAlive ? ends.keepAlive : ends.close;
}

function endsAt(seconds: number): { seconds: number; keepAlive: Buffer; close: Buffer } {
  const end = (option: string): Buffer =>
    Buffer.from(`Date: ${formatHttpDate(seconds)}\r\nConnection: ${option}\r\n\r\n`);
  return { seconds, keepAlive: end('keep-alive'), close: end('close') };
}
