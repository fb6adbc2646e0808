// Reads a logged request target: which file it names, and whether its token is still valid.
import { antiStealOf } from '../access/names.js';
import { makeToken, timestampIn } from '../access/token.js';
import type { Config } from '../config/config.js';
import { createRewriter } from '../edge/rewrite.js';
import { parseFileId, type FileId } from '../fastdfs/file-id.js';
import { parameter, parseTarget, type Target } from '../http/target.js';
import { maskedUrl } from '../observe/masking.js';

/** A token this close to expiry could be valid for one server and expired for the other. */
const MARGIN_SECONDS = 30;
/** A log may hold the links of other applications, and of nginx's `secure_link`. */
const OTHER_CREDENTIAL = /([?&][\w.-]*(?:sig|key|secret|pass|pwd|auth|md5|session|ticket)[\w.-]*=)[^&]*/gi;

/** Like `parseTarget`, but a path with broken percent-encoding stays as it is. */
export function splitTarget(target: string): Target {
  try {
    return parseTarget(target);
  } catch {
    return { path: target.slice(1), query: '' };
  }
}

/** The id at the end of a path. What comes before it may be a prefix that nginx strips. */
export function fileIn(path: string, defaultGroup = ''): FileId | undefined {
  const text = /(?<=^|\/)(?:[\w-]{1,16}\/)?M[\dA-F]{2}\/.*/.exec(path)?.[0];
  try {
    return text === undefined ? undefined : parseFileId(text, { defaultGroup, datedPaths: true });
  } catch {
    return undefined;
  }
}

export function hasToken(target: string): boolean {
  return parameter(splitTarget(target).query, 'token') !== undefined;
}

/** Replaces an expired or masked token. Any other link stays as it is, so one that had no token gets none. */
export function withFreshToken(target: string, config: Config, now: number): string {
  const { query } = splitTarget(target);
  const [token, timestamp] = [parameter(query, 'token'), timestampIn(parameter(query, 'ts') ?? '')];
  if (token === undefined || timestamp === undefined) return target;
  // Both servers check a token against the id that the rewrites give.
  const { path } = splitTarget(createRewriter(config)?.(target) ?? target);
  const id = fileIn(path, config.urls.defaultGroup);
  const rules = id && antiStealOf(id, config);
  if (!rules?.secret) return target;

  const isLive = timestamp === 0 || timestamp + rules.ttlSeconds > now + MARGIN_SECONDS;
  if (isLive && !token.includes('*')) return target;
  const fresh = query
    .replace(/(?<=^|&)token=[^&]*/, `token=${makeToken(id!.logicName, rules.secret, now)}`)
    .replace(/(?<=^|&)ts=[^&]*/, `ts=${now}`);
  return target.slice(0, -query.length) + fresh;
}

/** Masks credentials and escapes control characters, so that the link is safe to print. */
export function redactedLink(link: string): string {
  return maskedUrl(link.replace(OTHER_CREDENTIAL, '$1***')).replace(
    /[^!-~]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
}
