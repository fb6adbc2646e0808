import { PRECONDITION_HEADERS } from '../http/preconditions.js';
import type { Request } from '../http/request.js';
import type { Representation } from '../http/representation.js';
import type { Selection } from './selection.js';

export const ACCEL_HEADER = 'x-sendfile-type';

const SAME_MACHINE = /^(?:127\.|::ffff:127\.|::1$)/;

/**
 * The `X-Accel-Redirect` that has nginx send this file, or undefined if nginx would not answer as we do. nginx would
 * check preconditions against the file's modification time, and it cannot read a trunk slot.
 */
export function accelRedirectFor(
  prefix: string,
  request: Request,
  file: Representation,
  selection: Selection,
): string | undefined {
  const { method, headers, client } = request;
  if (headers[ACCEL_HEADER] !== 'X-Accel-Redirect' || method !== 'GET' || file.ownPath === undefined)
    return undefined;
  if ([...PRECONDITION_HEADERS, 'if-range'].some((name) => headers[name] !== undefined)) return undefined;
  const isPlain =
    headers.range === undefined
      ? selection.kind === 'whole'
      : selection.kind === 'slices' && /^bytes=\d*-\d*$/.test(headers.range);
  // Only an nginx on this machine may get it.
  // Another client would learn a disk path, and a cache would keep an empty file.
  const isLocal = client.address === 'unix' || SAME_MACHINE.test(client.address ?? '');
  return isPlain && isLocal
    ? prefix.replace(/\/$/, '') + file.ownPath.split('/').map(encodeURIComponent).join('/')
    : undefined;
}
