// The two kinds of id, FastDFS's and S3's, and what follows from an id alone.
import { groupNamed, type Config, type UrlRules } from '../config/config.js';
import type { AntiSteal } from '../config/link-rules.js';
import { parseFileId, type FileId } from '../fastdfs/file-id.js';
import { ExplainedRefusal, Refusal } from '../http/refusal.js';
import { messageOf } from '../util/errors.js';
import { objectInUrl, objectPath, parseObjectId, S3_ID_PREFIX, type ObjectId } from './object-id.js';

export type AnyId = FileId | ObjectId;

const LOOKS_LIKE_AN_ID = /(?:^|\/)M[\dA-F]{2}(?:\/|$)/i;

export function isObject(id: AnyId): id is ObjectId {
  return 'key' in id;
}

/**
 * The id in a URL. `path` is the normalised path of `target`, and `known` is that path's id if it is already parsed.
 * @throws Refusal unless it is an id in a URL form that this node accepts.
 */
export function idInUrl(
  path: string,
  target: string,
  { urls, s3 }: Pick<Config, 'urls' | 's3'>,
  known?: FileId,
): AnyId {
  if (s3 && path.startsWith('s3/')) return objectInUrl(target);
  const id = known ?? fileIdOf(path, urls);
  const namesGroup = path.length === id.text.length;
  if (namesGroup && urls.groupInUrl === 'never') {
    throw new Refusal('bad_id', 'the URL starts with a group, but url_have_group_name is false');
  }
  if (!namesGroup && urls.groupInUrl === 'always') {
    throw new Refusal('bad_id', 'the URL does not start with a group, but url_have_group_name is true');
  }
  return id;
}

/** Parses an id's own text, whatever form of URL this node uses. @throws Refusal */
export function idOf(text: string, { urls, s3 }: Config): AnyId {
  if (!text.startsWith(S3_ID_PREFIX)) return fileIdOf(text, urls);
  if (s3) return parseObjectId(text.slice(S3_ID_PREFIX.length));
  throw new ExplainedRefusal('no_backend', 'this is an s3: id, but edge.s3.endpoint is not set');
}

/** The URL path at which this node serves an id: percent-encoded, and without the first slash. */
export function pathOf(id: AnyId, { urls }: Config): string {
  if (isObject(id)) return objectPath(id);
  return urls.groupInUrl === 'never' ? id.logicName : id.text;
}

/**
 * The token rules for an id, or undefined if the file is public. A group that is not stored here has the global rules.
 */
export function antiStealOf(id: AnyId, config: Config): AntiSteal | undefined {
  return (isObject(id) ? config.s3! : (groupNamed(config, id.group) ?? config)).antiSteal;
}

function fileIdOf(text: string, rules: UrlRules): FileId {
  try {
    return parseFileId(text, rules);
  } catch (error) {
    throw new Refusal(LOOKS_LIKE_AN_ID.test(text) ? 'bad_id' : 'not_ours', messageOf(error));
  }
}
