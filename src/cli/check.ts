import fs from 'node:fs';
import path from 'node:path';
import { Command } from 'commander';
import type { Config, ListenAddress } from '../config/config.js';
import { loadConfig } from '../config/load.js';
import { tryAddress, urlOf } from '../server/listeners.js';
import { messageOf } from '../util/errors.js';
import { describeNode } from './describe-node.js';
import { describeSystem } from './describe-system.js';
import { formatTable } from './table.js';
import { configFileFor, configOption, listenOption } from './usage.js';

interface CheckResult {
  readonly text: string;
  readonly failed?: boolean;
}

export function checkCommand(): Command {
  return new Command('check')
    .description('check a configuration, its addresses and the native parts that it needs; exits 1 on errors')
    .addOption(configOption())
    .addOption(listenOption())
    .option(
      '--online',
      "also try the trackers, this node's daemons, the other members, S3's buckets and Redis",
    )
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
  const results = [...(await tryAddresses(config)), ...(await tryNativeParts(config))];
  const hasFailed = results.some(({ failed }) => failed);
  console.log(
    hasFailed
      ? `The configuration cannot be served here. It describes ${describeNode(config)}.`
      : `The configuration is good. It serves ${describeNode(config)}.`,
  );
  for (const { text, failed } of results) console.log(`  ${failed ? 'FAILED: ' : ''}${text}`);
  for (const line of await describeSystem(config)) console.log(`  ${line}`);
  if (hasFailed) process.exitCode = 1;
  if (!options.online) return;

  // Every command loads this file, and the HTTP client takes as long to load as all the rest.
  const { tryCluster } = await import('../cluster/monitor/try-cluster.js');
  const trials = await tryCluster(config);
  if (config.s3) trials.push(...(await (await import('../s3/try-buckets.js')).tryBuckets(config.s3)));
  const redisUrl = config.api?.redisUrl;
  if (redisUrl) trials.push(await (await import('../api/state/redis.js')).tryRedis(redisUrl));
  console.log(
    formatTable(trials.map(({ what, problem }) => [problem ? 'FAILED' : 'ok', what, problem ?? ''])),
  );
  if (trials.some(({ problem }) => problem)) process.exitCode = 1;
}

async function tryAddresses({ listen, adminListen }: Config): Promise<CheckResult[]> {
  // systemd sets this for ExecReload. A reload binds nothing, and the ports may be systemd's own.
  const isReload = process.env.MAINPID !== undefined;
  const all = [...listen, ...adminListen];
  const results: CheckResult[] = [];
  for (const address of all) {
    const text = `${listen.includes(address) ? 'files' : 'admin'}: ${describeAddress(address)}`;
    try {
      const isInUse = !isReload && (await tryAddress(address, all)) === 'in use';
      results.push({ text: isInUse ? `${text} (note: in use now; whatever has it must stop first)` : text });
    } catch (error) {
      results.push({ text: messageOf(error), failed: true });
    }
  }
  return results;
}

function describeAddress(address: ListenAddress): string {
  const isEverywhere = 'port' in address && address.host === undefined;
  return isEverywhere ? `${urlOf({ ...address, host: '*' })}, on every address` : urlOf(address);
}

/**
 * Loads sharp and lmdb if they are needed.
 * They have no fallback, so a worker that could not load one would never start.
 */
async function tryNativeParts({ thumbnails, api }: Config): Promise<CheckResult[]> {
  const parts = [
    { name: 'sharp', job: 'thumbnails', isNeeded: thumbnails !== undefined },
    { name: 'lmdb', job: 'upload state', isNeeded: api !== undefined && api.redisUrl === undefined },
  ];
  const results: CheckResult[] = [];
  for (const { name, job } of parts.filter(({ isNeeded }) => isNeeded)) {
    try {
      await import(name);
      results.push({ text: `${job}: ${name} loads` });
    } catch (error) {
      const cause = messageOf(error).split('\n', 2).join(' ').trim();
      const text = `${job}: ${name} does not load (see the oldest systems in docs/deployment.md): ${cause}`;
      results.push({ text, failed: true });
    }
  }
  return results;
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
