import { Option } from 'commander';
import type { Config } from '../config/config.js';
import { findConfigFile, loadConfig, USUAL_CONFIG_FILES } from '../config/load.js';
import { targetIn } from '../edge/explain.js';
import { parseFileId, type FileId, type FileIdOptions } from '../fastdfs/file-id.js';
import { parseTarget } from '../http/target.js';
import { messageOf } from '../util/errors.js';

export class UsageError extends Error {
  readonly code = 'USAGE';
}

export function configOption(): Option {
  return new Option(
    '-c, --config <file>',
    `mod_fastdfs.conf or storage.conf (default: ${USUAL_CONFIG_FILES[0]})`,
  );
}

/** The file given with `-c`, or the usual one. None is needed if the environment describes the node. */
export function configFileFor(given: string | undefined): string | undefined {
  const file = given ?? findConfigFile();
  if (file !== undefined || process.env.FDFS_EDGE_GROUP_NAME || process.env.FDFS_EDGE_TRACKER_SERVER)
    return file;
  throw new UsageError(
    `found no configuration at ${USUAL_CONFIG_FILES.join(' or ')}.\n` +
      'Name yours with -c FILE, or try "fdfs-edge demo", which needs no FastDFS.',
  );
}

/** For commands that may run where the store is not, such as on an application server. */
export function loadWithoutStores(given: string | undefined): Config {
  const overrides = { 'edge.allow_missing_stores': 'true' };
  return loadConfig({ file: configFileFor(given), env: process.env, overrides }).config;
}

/** The id in an argument, which may be a whole URL. */
export function idIn(argument: string, options: FileIdOptions): FileId {
  try {
    return parseFileId(parseTarget(targetIn(argument)).path, options);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}
