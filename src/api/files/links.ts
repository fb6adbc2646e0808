import { createSecretKey } from 'node:crypto';
import { antiStealOf } from '../../access/authorise.js';
import { signJwt } from '../../access/jwt.js';
import { signedQuery } from '../../access/token.js';
import type { AntiSteal, Config } from '../../config/config.js';
import { parseFileId } from '../../fastdfs/file-id.js';
import { parseObjectId, S3_ID_PREFIX } from '../../s3/object-id.js';
import { unixSeconds } from '../../util/time.js';

/** The path and query at which the read path serves a file, signed if it has to be. */
export function linkTo(id: string, config: Config): string {
  const { path, signedText, rules } = id.startsWith(S3_ID_PREFIX) ? objectAt(id, config) : fileAt(id, config);
  if (!rules) return `/${path}`;
  if (rules.secret) return `/${path}?${signedQuery(signedText, rules.secret, unixSeconds())}`;
  const secret = config.jwtKeys.find(({ algorithm }) => algorithm === 'HS256')?.key;
  return secret ? `/${path}?jwt=${signJwt(id, rules.ttlSeconds, createSecretKey(secret))}` : `/${path}`;
}

interface Place {
  readonly path: string;
  /** What an md5 token covers. */
  readonly signedText: string;
  readonly rules: AntiSteal | undefined;
}

function fileAt(id: string, config: Config): Place {
  const { group, logicName } = parseFileId(id, config.urls);
  const path = config.urls.groupInUrl === 'never' ? logicName : id;
  return { path, signedText: logicName, rules: antiStealOf(config, group) };
}

function objectAt(id: string, config: Config): Place {
  const signedText = parseObjectId(id.slice(S3_ID_PREFIX.length)).logicName;
  const path = signedText.split('/').map(encodeURIComponent).join('/');
  return { path, signedText, rules: config.s3?.antiSteal };
}
