import { Command } from 'commander';
import { loadConfig, type LoadedConfig } from '../config/load.js';
import { openLog, type Log } from '../observe/log.js';
import { Primary } from '../server/primary.js';
import { takeActivatedListeners } from '../server/socket-activation.js';
import { Predecessor } from '../server/upgrade.js';
import { closeUnwantedInspector, releaseSignals } from '../util/early-signals.js';
import { describeNode } from './describe-node.js';
import { describeSystem } from './describe-system.js';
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
    .option('--workers <count>', 'worker processes (default: one per core that it may use, at most 8)')
    .addHelpText(
      'after',
      '\nExample:\n  fdfs-edge serve -c /etc/fdfs/mod_fastdfs.conf --listen 8888\n\nSIGHUP reloads the configuration, SIGUSR1 reopens the logs, SIGUSR2 upgrades in place,\nand SIGTERM stops it gently.',
    )
    .action(serve);
}

async function serve(options: ServeOptions): Promise<void> {
  process.title = 'fdfs-edge: primary';
  await closeUnwantedInspector();
  const predecessor = Predecessor.take(process.env);
  let log: Log | undefined;
  try {
    const file = configFileFor(options.config);
    const overrides = { 'edge.listen': options.listen, 'edge.workers': options.workers };
    const load = (): LoadedConfig => loadConfig({ file, env: process.env, overrides });
    const loaded = load();
    log = openLog(loaded.config.log);
    showWarnings(loaded, log);
    const inherited = predecessor?.takeListeners() ?? takeActivatedListeners(process.env);
    await runPrimary(new Primary(loaded.config, log, inherited), load, predecessor);
  } catch (error) {
    predecessor?.tellFailed(error);
    throw error;
  } finally {
    await log?.close();
    // A thread that is stuck in a hung disk or a full pipe would hold up even process.exit.
    setTimeout(() => process.kill(process.pid, 'SIGKILL'), STUCK_MS).unref();
  }
}

/** Warnings also go to stderr if the log would not show them there. */
function showWarnings({ config, warnings }: LoadedConfig, log: Log): void {
  const logShowsThem = config.log.file === undefined && ['debug', 'info', 'warn'].includes(config.log.level);
  for (const warning of warnings) {
    log.warn(warning);
    if (!logShowsThem) console.error(`fdfs-edge: warning: ${warning}`);
  }
}

async function runPrimary(
  primary: Primary,
  load: () => LoadedConfig,
  predecessor: Predecessor | undefined,
): Promise<void> {
  const { supervisor } = primary;
  const { config, log } = supervisor;
  const starting = primary.start();
  const stopping = stopRequested();
  process.on('SIGHUP', () => void primary.reload(load));
  process.on('SIGUSR1', () => primary.reopenLogs());
  process.on('SIGUSR2', () => void primary.upgrade());
  releaseSignals();

  const [, system] = await Promise.all([
    starting.then(() => predecessor?.tellServing()),
    describeSystem(config),
  ]);
  for (const url of supervisor.urls('admin')) log.info(`metrics and the status page are on ${url}`);
  for (const line of system) log.info(line);
  log.info(
    { workers: config.workers },
    `serving ${describeNode(config)} on ${supervisor.urls('public').join(', ')}`,
  );

  const signal = await Promise.race([stopping, primary.retired]);
  if (!signal) return;
  log.info(`stopping on ${signal}`);
  await primary.stop();
}
