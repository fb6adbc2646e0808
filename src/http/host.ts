import { isIPv6 } from 'node:net';

/** `uri-host [ ":" port ]` (RFC 9110 §7.2, RFC 3986 §3.2.2). */
const HOST = /^(?:\[([^\]]+)\]|(?:[\w.~!$&'()*+,;=-]|%[\da-f]{2})+)(?::(\d*))?$/i;

/** Nearly every request has the same `Host` as the one before, so the check is usually one comparison. */
let lastValid = '';

/** An empty value is valid: it is what a client sends for a URL with no host (RFC 9112 §3.2). */
export function isValidHost(value: string | undefined): boolean {
  if (value === lastValid || value === '') return true;
  const [whole, literal, port = 0] = HOST.exec(value ?? '') ?? [];
  if (whole === undefined || Number(port) > 65535 || (literal !== undefined && !isIPv6(literal)))
    return false;
  lastValid = value!;
  return true;
}
