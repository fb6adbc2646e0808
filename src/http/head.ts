import { STATUS_CODES } from 'node:http';
import type { Reply } from './reply.js';

/** The status line and headers of a reply, as HTTP/1.1 text. */
export function formatHead({ status, headers }: Reply, date: string, keepAlive: boolean): string {
  let head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'unknown'}\r\n`;
  for (const name in headers) head += `${name}: ${headers[name]}\r\n`;
  return `${head}Date: ${date}${afterDate(keepAlive)}`;
}

/** The end of every head, so that the date is always at a known place. */
export function afterDate(keepAlive: boolean): string {
  return keepAlive ? '\r\nConnection: keep-alive\r\n\r\n' : '\r\nConnection: close\r\n\r\n';
}
