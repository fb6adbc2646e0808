import { Option } from 'commander';
import type { Config } from '../config/config.js';
import { findConfigFile, loadConfig, USUAL_CONFIG_FILES } from '../config/load.js';

export class UsageError extends Error {
  readonly code = 'USAGE';
}

export function configOption(): Option {
  return new Option(
    '-c, --config <file>',
    `mod_fastdfs.conf or storage.conf (default: ${USUAL_CONFIG_FILES[0]})`,
  );
}

export function listenOption(): Option {
  return new Option(
    '--listen <address>',
    'where this node serves: PORT, HOST:PORT or unix:PATH, comma-separated (default: http.server_port, else 8888)',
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
  return loadConfig({ file: configFileFor(given), env: process.env, overrides, skipsTlsFiles: true }).config;
}
