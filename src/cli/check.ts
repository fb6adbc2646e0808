import fs from 'node:fs';
import path from 'node:path';
import { Command } from 'commander';
import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load.js';
import { describeNode } from './describe-node.js';
import { describeSystem } from './describe-system.js';
import { formatTable } from './table.js';
import { configFileFor, configOption, listenOption } from './usage.js';

export function checkCommand(): Command {
  return new Command('check')
    .description('check a configuration and name every problem; exits 1 on errors')
    .addOption(configOption())
    .addOption(listenOption())
    .option('--online', "also try the trackers, this node's daemons, the other members and the S3 bucket")
    .addHelpText(
      'after',
      '\nRun it as the user that serves, so that permissions are checked too:\n  sudo -u fastdfs fdfs-edge check --online',
    )
    .action(check);
}

async function check(options: { config?: string; listen?: string; online?: boolean }): Promise<void> {
  const overrides = { 'edge.listen': options.listen };
  const { config, warnings } = loadConfig({
    file: configFileFor(options.config),
    env: process.env,
    overrides,
  });
  for (const warning of [...warnings, ...unwritableFiles(config)]) console.log(`warning: ${warning}`);
  console.log(`The configuration is good. It serves ${describeNode(config)}.`);
  for (const line of await describeSystem(config)) console.log(`  ${line}`);
  if (!options.online) return;

  // Every command loads this file, and the HTTP client takes as long to load as all the rest.
  const { tryCluster } = await import('../cluster/monitor/try-cluster.js');
  const trials = await tryCluster(config);
  if (config.s3) trials.push(await (await import('../s3/try-bucket.js')).tryBucket(config.s3));
  console.log(
    formatTable(trials.map(({ what, problem }) => [problem ? 'FAILED' : 'ok', what, problem ?? ''])),
  );
  if (trials.some(({ problem }) => problem)) process.exitCode = 1;
}

function unwritableFiles({ log, accessLog, pidFile }: Config): string[] {
  return Object.entries({
    log_filename: log.file,
    'edge.access_log': accessLog?.file,
    'edge.pid_file': pidFile,
  }).flatMap(([key, file]) => {
    if (file === undefined || file === 'stdout') return [];
    try {
      fs.accessSync(fs.existsSync(file) ? file : path.dirname(file), fs.constants.W_OK);
      return [];
    } catch {
      return [`${key}: this user cannot write ${file}`];
    }
  });
}
