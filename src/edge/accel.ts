import { PRECONDITION_HEADERS } from '../http/preconditions.js';
import type { Request } from '../http/request.js';
import type { Source } from '../http/source.js';
import type { Selection } from './selection.js';

export const ACCEL_HEADER = 'x-sendfile-type';

const SAME_MACHINE = /^(?:127\.|::ffff:127\.|::1$)/;

/**
 * The `X-Accel-Redirect` by which nginx is to send this file, if it can do so just as we would.
 * It would judge preconditions by the file's own time, and cannot read a trunk.
 */
export function accelRedirectFor(
  prefix: string,
  request: Request,
  source: Source,
  selection: Selection,
): string | undefined {
  const { method, headers, client } = request;
  if (headers[ACCEL_HEADER] !== 'X-Accel-Redirect' || method !== 'GET' || source.ownPath === undefined)
    return undefined;
  if ([...PRECONDITION_HEADERS, 'if-range'].some((name) => headers[name] !== undefined)) return undefined;
  const isPlain =
    headers.range === undefined
      ? selection.kind === 'whole'
      : selection.kind === 'slices' && /^bytes=\d*-\d*$/.test(headers.range);
  // Anyone else would learn a disk path, and a cache would keep an empty file.
  const isLocal = client.address === 'unix' || SAME_MACHINE.test(client.address ?? '');
  return isPlain && isLocal
    ? prefix.replace(/\/$/, '') + source.ownPath.split('/').map(encodeURIComponent).join('/')
    : undefined;
}
