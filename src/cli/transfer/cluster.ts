import fs from 'node:fs';
import { Command } from 'commander';
import { loadClusterRules } from '../../config/load.js';
import { FileClient } from '../../fastdfs/client/files.js';
import type { FileId } from '../../fastdfs/file-id.js';
import { idIn } from '../id-argument.js';
import { failure } from '../output.js';
import { UsageError } from '../usage.js';

const USUAL_FILE = '/etc/fdfs/client.conf';

export interface ClusterOptions {
  readonly config?: string;
  readonly tracker?: string;
}

export function transferCommand(name: string): Command {
  return new Command(name)
    .option('-c, --config <file>', `any FastDFS file that names a tracker (default: ${USUAL_FILE})`)
    .option('--tracker <address>', 'HOST[:PORT], instead of a file')
    .hook('preAction', refuseConfigAsArgument);
}

/** FastDFS's own tools take client.conf as their first argument. Given that way, `upload` would publish the file. */
function refuseConfigAsArgument(command: Command): void {
  const [first = '', ...others] = command.args;
  const { config, tracker } = command.opts<ClusterOptions>();
  if (!config && !tracker && others.length > 0 && /(?:^|\/)client\.conf$/.test(first)) {
    throw new UsageError(`name the configuration with -c ${first}`);
  }
}

export async function withCluster(
  options: ClusterOptions,
  task: (client: FileClient, extensionLength: number) => Promise<void>,
): Promise<void> {
  const file = configFileOf(options);
  const rules = loadClusterRules({ file, env: process.env, overrides: { tracker_server: options.tracker } });
  if (rules.trackers.length === 0) throw new UsageError(`${file} has no tracker_server`);
  const client = new FileClient(rules);
  try {
    await task(client, rules.extensionLength);
  } finally {
    client.close();
  }
}

function configFileOf({ config, tracker }: ClusterOptions): string | undefined {
  if (config !== undefined || tracker) return config;
  if (fs.existsSync(USUAL_FILE)) return USUAL_FILE;
  if (process.env.FDFS_EDGE_TRACKER_SERVER) return undefined;
  throw new UsageError(`found no ${USUAL_FILE}. Name yours with -c FILE, or give --tracker HOST[:PORT]`);
}

export function readId(argument: string, extensionLength: number): FileId {
  try {
    return idIn(argument, { urls: { groupInUrl: 'either', datedPaths: true, extensionLength } }) as FileId;
  } catch (error) {
    throw failure(argument, error);
  }
}

/** Goes on after a failure, which is reported and sets the exit code. */
export async function forEachId(ids: readonly FileId[], task: (id: FileId) => Promise<void>): Promise<void> {
  for (const id of ids) {
    await task(id).catch((error: unknown) => {
      console.error(`fdfs-edge: ${failure(id.text, error).message}`);
      process.exitCode = 1;
    });
  }
}
