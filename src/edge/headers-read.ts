import type { Config } from '../config/config.js';
import { PRECONDITION_HEADERS } from '../http/preconditions.js';
import { ACCEL_HEADER } from './accel.js';

/** The request headers that the handlers read under this configuration. The fast lane discards all others. */
export function headersRead(config: Config): ReadonlySet<string> {
  const names = [
    ...PRECONDITION_HEADERS,
    ...['range', 'if-range', 'host', 'referer', 'authorization'],
    ...[config, config.s3, ...config.groups].map((rules) => rules?.antiSteal?.bypassHeader?.name),
    config.corsOrigins.length > 0 && 'origin',
    config.trustedProxies.length > 0 && 'x-forwarded-for',
    Boolean(config.thumbnails?.autoFormats.length) && 'accept',
    config.accessLog && 'user-agent',
    config.responses.accelRedirect && ACCEL_HEADER,
  ];
  return new Set(names.filter((name) => typeof name === 'string'));
}
