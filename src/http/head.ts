import { STATUS_CODES } from 'node:http';
import { detached } from '../util/text.js';
import { unixSeconds } from '../util/time.js';
import { formatHttpDate } from './date.js';
import type { Reply, ReplyHeaders } from './reply.js';

const STATUS_LINES = Array.from({ length: 600 }, (_, status) =>
  detached(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'unknown'}\r\n`),
);

/** The head of a reply as HTTP/1.1 text, with the headers that the transport adds. */
export function formatHead({ status, headers, sharedHeaders = '' }: Reply, keepAlive: boolean): string {
  return STATUS_LINES[status]! + formatHeaders(headers) + sharedHeaders + endOfHead(keepAlive);
}

export function formatHeaders(headers: ReplyHeaders): string {
  let text = '';
  for (const name in headers) text += name + ': ' + headers[name]! + '\r\n';
  return text;
}

let ends = endsAt(0);

function endOfHead(keepAlive: boolean): string {
  const seconds = unixSeconds();
  if (seconds !== ends.seconds) ends = endsAt(seconds);
  return keepAlive ? ends.keepAlive : ends.close;
}

function endsAt(seconds: number): { seconds: number; keepAlive: string; close: string } {
  const end = (option: string): string =>
    detached(`Date: ${formatHttpDate(seconds)}\r\nConnection: ${option}\r\n\r\n`);
  return { seconds, keepAlive: end('keep-alive'), close: end('close') };
}
