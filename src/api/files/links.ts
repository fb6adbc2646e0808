import { createSecretKey } from 'node:crypto';
import { signJwt } from '../../access/jwt.js';
import { antiStealOf, idOf, pathOf } from '../../access/names.js';
import { signedQuery } from '../../access/token.js';
import type { Config } from '../../config/config.js';
import { MAX_NAME_BYTES } from '../../edge/download-name.js';
import { unixSeconds } from '../../util/time.js';
import type { FileUrls } from '../services.js';
import { baseName } from './names.js';

export function urlsOf(id: string, name: string | undefined, baseUrl: string, config: Config): FileUrls {
  const url = baseUrl + linkTo(id, config);
  const filename = encodeURIComponent(asDownloadName(name || baseName(id)));
  return { url, downloadUrl: `${url}${url.includes('?') ? '&' : '?'}filename=${filename}` };
}

/** What `?filename=` must be to give `name`. One that is too long for it loses the end of its stem. */
function asDownloadName(name: string): string {
  // The read path undoes a second round of escapes, so a name with a percent sign needs that round.
  const escape = name.includes('%') ? encodeURIComponent : String;
  const extension = escape(/\.[^.]{1,16}$/u.exec(name)?.[0] ?? '');
  const whole = escape(name);
  if (Buffer.byteLength(whole) <= MAX_NAME_BYTES) return whole;
  let [stem, room] = ['', MAX_NAME_BYTES - Buffer.byteLength(extension)];
  for (const character of name) {
    if ((room -= Buffer.byteLength(escape(character))) < 0) break;
    stem += escape(character);
  }
  return stem + extension;
}

/** The path and query at which the read path serves a file, signed if it has to be. */
function linkTo(text: string, config: Config): string {
  const id = idOf(text, config);
  const [path, rules] = [`/${pathOf(id, config)}`, antiStealOf(id, config)];
  if (!rules) return path;
  if (rules.secret) return `${path}?${signedQuery(id.logicName, rules.secret, unixSeconds())}`;
  const secret = config.jwtKeys.find(({ algorithm }) => algorithm === 'HS256')?.key;
  return secret ? `${path}?jwt=${signJwt(id.text, rules.ttlSeconds, createSecretKey(secret))}` : path;
}
