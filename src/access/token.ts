// FastDFS's anti-steal token: the hex MD5 of logic name, secret and timestamp.
import { isUtf8 } from 'node:buffer';
import { hash } from 'node:crypto';
import type { TokenVerdict } from './verdict.js';

const ZERO = 0x30;

interface TokenRules {
  readonly secret: Buffer;
  readonly ttlSeconds: number;
}

/**
 * Like the module, this ignores what follows the digits, as when a page appends `?v=2` to a link.
 * More than ten digits would be milliseconds, and make a link that never expires.
 */
export function timestampIn(ts: string): number | undefined {
  let [timestamp, at] = [0, 0];
  for (; at < ts.length; at++) {
    const digit = ts.charCodeAt(at) - ZERO;
    if (digit < 0 || digit > 9) break;
    timestamp = timestamp * 10 + digit;
  }
  return at > 0 && timestamp < 1e10 ? timestamp : undefined;
}

export function makeToken(logicName: string, secret: Buffer, timestamp: number): string {
  const text = textOf(secret);
  return hash(
    'md5',
    text === null
      ? Buffer.concat([Buffer.from(logicName), secret, Buffer.from(String(timestamp))])
      : logicName + text + timestamp,
  );
}

const texts = new WeakMap<Buffer, string | null>();

/** A string hashes at a third of the cost of joining buffers. It is null if the secret is not UTF-8. */
function textOf(secret: Buffer): string | null {
  let text = texts.get(secret);
  if (text === undefined) texts.set(secret, (text = isUtf8(secret) ? secret.toString() : null));
  return text;
}

export function signedQuery(logicName: string, secret: Buffer, timestamp: number): string {
  return `token=${makeToken(logicName, secret, timestamp)}&ts=${timestamp}`;
}

export function checkToken(
  logicName: string,
  token: string | undefined,
  ts: string | undefined,
  { secret, ttlSeconds }: TokenRules,
  now: number,
): TokenVerdict {
  if (token === undefined || ts === undefined) return { kind: 'missing' };
  const timestamp = timestampIn(ts);
  if (timestamp === undefined || !sameSecret(token, makeToken(logicName, secret, timestamp)))
    return { kind: 'wrong' };
  // As in FastDFS, ts=0 never expires and a future ts is accepted. Sites rely on both.
  const expiresAt = timestamp === 0 ? Infinity : timestamp + ttlSeconds;
  return now > expiresAt ? { kind: 'expired', ageSeconds: now - timestamp } : { kind: 'valid', expiresAt };
}

/** Takes the same time wherever the strings differ. `timingSafeEqual` would need two buffers a request. */
export function sameSecret(given: string, expected: string): boolean {
  let difference = given.length ^ expected.length;
  for (let i = 0; i < expected.length; i++) difference |= given.charCodeAt(i) ^ expected.charCodeAt(i);
  return difference === 0;
}
