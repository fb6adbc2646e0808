import { Option } from 'commander';
import { findConfigFile, USUAL_CONFIG_FILES } from '../config/load.js';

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
