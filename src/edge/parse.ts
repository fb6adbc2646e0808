import type { UrlRules } from '../config/config.js';
import { parseFileId, type FileId } from '../fastdfs/file-id.js';
import { Refusal } from '../http/refusal.js';
import { messageOf } from '../util/errors.js';

const LOOKS_LIKE_AN_ID = /(?:^|\/)M[\dA-F]{2}(?:\/|$)/i;

/** `known` is the id that `path` spells, if that is at hand. @throws Refusal unless it is an id in a URL form that this node accepts. */
export function idInPath(path: string, rules: UrlRules, known?: FileId): FileId {
  let id: FileId;
  try {
    id = known ?? parseFileId(path, rules);
  } catch (error) {
    throw new Refusal(LOOKS_LIKE_AN_ID.test(path) ? 'bad_id' : 'not_ours', messageOf(error));
  }
  const namesGroup = path.length === id.text.length;
  if (namesGroup && rules.groupInUrl === 'never') {
    throw new Refusal('bad_id', 'the URL starts with a group, but url_have_group_name is false');
  }
  if (!namesGroup && rules.groupInUrl === 'always') {
    throw new Refusal('bad_id', 'the URL does not start with a group, but url_have_group_name is true');
  }
  return id;
}
