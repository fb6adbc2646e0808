// The entry point of a worker process.
import type { Config } from '../config/config.js';
import { openLog } from '../observe/log.js';
import { messageOf } from '../util/errors.js';
import type { ToPrimary, ToWorker } from './messages.js';
import { startServing } from './serving.js';

function tell(message: ToPrimary): void {
  process.send?.(message);
}

async function start(config: Config): Promise<() => Promise<void>> {
  const log = openLog(config.log);
  const serving = await startServing(config, log);
  tell({ type: 'listening', addresses: serving.addresses });
  return () => serving.close().then(() => log.close());
}

// A terminal and systemd signal every process of the group, but it is the primary that acts on it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});

let started: ReturnType<typeof start> | undefined;
process.on('message', (message: ToWorker) => {
  if (message.type === 'start') {
    started = start(message.config);
    started.catch((error: unknown) => tell({ type: 'failed', message: messageOf(error) }));
  } else {
    void Promise.resolve(started)
      .then((stop) => stop?.())
      .finally(() => process.exit(0));
  }
});
tell({ type: 'loaded' });
