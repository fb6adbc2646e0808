import { idInUrl, type AnyId } from '../access/names.js';
import { S3_ID_PREFIX } from '../access/object-id.js';
import type { Config } from '../config/config.js';
import { targetIn } from '../edge/explain.js';
import { parseTarget } from '../http/target.js';
import { messageOf } from '../util/errors.js';
import { UsageError } from './usage.js';

/** The id in an argument, which may be a whole URL, in either form. */
export function idIn(argument: string, { urls, s3 }: Pick<Config, 'urls' | 's3'>): AnyId {
  try {
    const target = targetIn(argument);
    const { path } = parseTarget(target);
    if (!s3 && argument.startsWith(S3_ID_PREFIX))
      throw new Error('an s3: id needs a configuration with edge.s3.endpoint');
    return idInUrl(path, target, { s3, urls: { ...urls, groupInUrl: 'either' } });
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}
