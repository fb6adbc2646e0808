// Refuses the heads that node:http accepts although RFC 9112 forbids them, and turns its parse errors into refusals.
import type { IncomingMessage } from 'node:http';
import { codeOf } from '../../util/errors.js';
import { isValidHost } from '../host.js';
import { Refusal } from '../refusal.js';

export function checkHead({
  rawHeaders,
  headers,
  httpVersion,
  httpVersionMajor,
}: IncomingMessage): Refusal | undefined {
  if (httpVersionMajor !== 1) return new Refusal('bad_request', `HTTP/${httpVersion} is not served`);

  // §3.2. Left to itself, node:http takes the first of two.
  const hosts = rawHeaders.filter((text, index) => index % 2 === 0 && text.toLowerCase() === 'host').length;
  if (hosts === 0 ? httpVersion !== '1.0' : hosts > 1 || !isValidHost(headers.host)) {
    return new Refusal('bad_request', 'the request must have exactly one valid Host header');
  }

  // §6.1 and §6.3: a proxy in front may have found the end of this request somewhere else.
  const coding = headers['transfer-encoding'];
  if (coding !== undefined && (httpVersion === '1.0' || !/(?:^|,)\s*chunked$/i.test(coding))) {
    return new Refusal('bad_request', 'Transfer-Encoding must end in chunked, and needs HTTP/1.1');
  }
  return undefined;
}

export function headTooLarge(maxHeadBytes: number): Refusal {
  return new Refusal('head_too_large', `the request head is over ${maxHeadBytes} bytes (edge.max_head_size)`);
}

/** For an error of node:http's parser. */
export function refusalForParseError(error: Error, maxHeadBytes: number): Refusal {
  if (codeOf(error) === 'HPE_HEADER_OVERFLOW') return headTooLarge(maxHeadBytes);
  const isTls = (error as { rawPacket?: Buffer }).rawPacket?.[0] === 0x16;
  return new Refusal(
    'bad_request',
    isTls ? 'the client speaks TLS, but this port is plain HTTP' : error.message,
  );
}
