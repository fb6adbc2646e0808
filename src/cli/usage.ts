import { Option } from 'commander';
import { findConfigFile, loadConfig, USUAL_CONFIG_FILES, type LoadedConfig } from '../config/load.js';

export class UsageError extends Error {
  readonly code = 'USAGE';
}

export function configOption(): Option {
  return new Option(
    '-c, --config <file>',
    `mod_fastdfs.conf or storage.conf (default: ${USUAL_CONFIG_FILES[0]})`,
  );
}

/** Loads the file given with `-c`, or the usual one. The environment alone will do if it describes a store. */
export function loadForCommand(
  given: string | undefined,
  overrides: Record<string, string | undefined> = {},
): LoadedConfig {
  const { env } = process;
  const file = given ?? findConfigFile();
  if (file === undefined && !env.FDFS_EDGE_GROUP_NAME && !env.FDFS_EDGE_TRACKER_SERVER) {
    throw new UsageError(
      `found no configuration at ${USUAL_CONFIG_FILES.join(' or ')}.\n` +
        'Name yours with -c FILE, or try "fdfs-edge demo", which needs no FastDFS.',
    );
  }
  return loadConfig({ file, env, overrides });
}
