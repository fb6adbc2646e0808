import { Command } from 'commander';
import { Monitor } from '../cluster/monitor/monitor.js';
import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load.js';
import { loadKernel } from '../native/kernel.js';
import { openLog } from '../observe/log.js';
import { removeStaleSockets, urlOf } from '../server/listen.js';
import { Workers } from '../server/workers.js';
import { stopRequested } from './signals.js';
import { configFileFor, configOption } from './usage.js';

interface ServeOptions {
  readonly config?: string;
  readonly listen?: string;
  readonly workers?: string;
}

export function serveCommand(): Command {
  return new Command('serve')
    .description("serve this node's FastDFS store over HTTP")
    .addOption(configOption())
    .option(
      '--listen <address>',
      'PORT, HOST:PORT or unix:PATH, comma-separated (default: http.server_port, else 8888)',
    )
    .option('--workers <count>', 'worker processes (default: one per core, at most 8)')
    .addHelpText('after', '\nExample:\n  fdfs-edge serve -c /etc/fdfs/mod_fastdfs.conf --listen 8888')
    .action(serve);
}

async function serve(options: ServeOptions): Promise<void> {
  const { config, warnings } = loadConfig({
    file: configFileFor(options.config),
    env: process.env,
    overrides: { 'edge.listen': options.listen, 'edge.workers': options.workers },
  });
  const log = openLog(config.log);
  const monitor = new Monitor(config, log);
  try {
    // Whoever starts the server must see these, wherever the log goes and whatever it leaves out.
    const logShowsThem =
      config.log.file === undefined && ['debug', 'info', 'warn'].includes(config.log.level);
    for (const warning of warnings) {
      log.warn(warning);
      if (!logShowsThem) console.error(`fdfs-edge: warning: ${warning}`);
    }
    const stopping = stopRequested();
    await removeStaleSockets(config.listen);
    await monitor.start();
    const workers = new Workers(config, monitor, log);
    const addresses = await workers.start();
    log.info({ workers: config.workers }, `serving ${summary(config)} on ${addresses.map(urlOf).join(', ')}`);

    log.info(await describeFileSending(config));

    log.info(`stopping on ${await stopping}`);
    await workers.stop();
  } finally {
    monitor.close();
    await log.close();
  }
}

async function describeFileSending(config: Config): Promise<string> {
  const access = await loadKernel(config.sendfile);
  return access.kernel
    ? 'large files are sent with sendfile'
    : `large files are sent with buffered reads, because ${access.whyNot}`;
}

function summary({ groups }: Config): string {
  const described = groups.map(
    ({ name, storePaths, antiSteal }) =>
      `${name} (${storePaths.join(', ')}; tokens ${antiSteal ? 'on' : 'off'})`,
  );
  return described.join(', ') || 'as a gateway';
}
