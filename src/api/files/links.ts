import { createSecretKey } from 'node:crypto';
import { signJwt } from '../../access/jwt.js';
import { antiStealOf, idOf, pathOf } from '../../access/names.js';
import { signedQuery } from '../../access/token.js';
import type { Config } from '../../config/config.js';
import { unixSeconds } from '../../util/time.js';

/** The path and query at which the read path serves a file, signed if it has to be. */
export function linkTo(text: string, config: Config): string {
  const id = idOf(text, config);
  const [path, rules] = [`/${pathOf(id, config)}`, antiStealOf(id, config)];
  if (!rules) return path;
  if (rules.secret) return `${path}?${signedQuery(id.logicName, rules.secret, unixSeconds())}`;
  const secret = config.jwtKeys.find(({ algorithm }) => algorithm === 'HS256')?.key;
  return secret ? `${path}?jwt=${signJwt(id.text, rules.ttlSeconds, createSecretKey(secret))}` : path;
}
