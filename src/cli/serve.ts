import { Command } from 'commander';
import type { Config } from '../config/config.js';
import { loadConfig, type LoadedConfig } from '../config/load.js';
import { loadKernel } from '../native/kernel.js';
import { openLog } from '../observe/log.js';
import { urlOf } from '../server/listen.js';
import { Supervisor } from '../server/supervisor.js';
import { Workers } from '../server/workers.js';
import { describeNode } from './describe-node.js';
import { stopRequested } from './signals.js';
import { configFileFor, configOption, listenOption } from './usage.js';

const STUCK_MS = 5000;

interface ServeOptions {
  readonly config?: string;
  readonly listen?: string;
  readonly workers?: string;
}

export function serveCommand(): Command {
  return new Command('serve')
    .description("serve this node's FastDFS store over HTTP")
    .addOption(configOption())
    .addOption(listenOption())
    .option('--workers <count>', 'worker processes (default: one per core, at most 8)')
    .addHelpText(
      'after',
      '\nExample:\n  fdfs-edge serve -c /etc/fdfs/mod_fastdfs.conf --listen 8888\n\nSIGHUP reloads the configuration, SIGUSR1 reopens the logs, and SIGTERM stops it gently.',
    )
    .action(serve);
}

async function serve(options: ServeOptions): Promise<void> {
  const file = configFileFor(options.config);
  const overrides = { 'edge.listen': options.listen, 'edge.workers': options.workers };
  const load = (): LoadedConfig => loadConfig({ file, env: process.env, overrides });
  const { config, warnings } = load();
  const log = openLog(config.log);

  // Whoever starts the server must see these, wherever the log goes and whatever it leaves out.
  const logShowsThem = config.log.file === undefined && ['debug', 'info', 'warn'].includes(config.log.level);
  for (const warning of warnings) {
    log.warn(warning);
    if (!logShowsThem) console.error(`fdfs-edge: warning: ${warning}`);
  }

  try {
    const supervisor = new Supervisor(config, log, (owner) => new Workers(owner));
    const starting = supervisor.start();
    const stopping = stopRequested();
    process.on(
      'SIGHUP',
      () =>
        void starting.then(
          () => supervisor.reload(load),
          () => {},
        ),
    );
    process.on('SIGUSR1', () => supervisor.reopenLogs());

    const urls = (await starting).map(urlOf).join(', ');
    for (const address of supervisor.adminAddresses)
      log.info(`metrics and the status page are on ${urlOf(address)}`);
    log.info(await describeFileSending(config));
    log.info({ workers: config.workers }, `serving ${describeNode(config)} on ${urls}`);

    log.info(`stopping on ${await stopping}`);
    await supervisor.stop();
  } finally {
    await log.close();
    // A thread that is stuck in a hung disk or a full pipe would hold up even process.exit.
    setTimeout(() => process.kill(process.pid, 'SIGKILL'), STUCK_MS).unref();
  }
}

async function describeFileSending(config: Config): Promise<string> {
  const access = await loadKernel(config.sendfile);
  return access.kernel
    ? 'large files are sent with sendfile'
    : `large files are sent with buffered reads, because ${access.whyNot}`;
}
