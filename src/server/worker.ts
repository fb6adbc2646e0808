// The entry point of a worker process.
import type { NodeState, StateFeed } from '../cluster/node-state.js';
import type { Config } from '../config/config.js';
import { openLog } from '../observe/log.js';
import { messageOf } from '../util/errors.js';
import type { ToPrimary, ToWorker } from './messages.js';
import { startServing } from './serving.js';

function tell(message: ToPrimary): void {
  process.send?.(message, () => {});
}

/** The primary's knowledge of the cluster, as it reaches this worker. */
class PrimaryFeed implements StateFeed {
  #refreshing: Promise<void> | undefined;
  onRefreshed: (() => void) | undefined;

  constructor(public current: NodeState) {}

  refresh(): Promise<void> {
    return (this.#refreshing ??= new Promise<void>((resolve) => {
      this.onRefreshed = resolve;
      tell({ type: 'refresh' });
    }).finally(() => (this.#refreshing = undefined)));
  }
}

async function start(config: Config, feed: StateFeed): Promise<() => Promise<void>> {
  const log = openLog(config.log);
  const serving = await startServing(config, feed, log);
  tell({ type: 'listening', addresses: serving.addresses });
  return () => serving.close().then(() => log.close());
}

// A terminal and systemd signal every process of the group, but it is the primary that acts on it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});

let feed: PrimaryFeed;
let started: ReturnType<typeof start> | undefined;
process.on('message', (message: ToWorker) => {
  switch (message.type) {
    case 'start':
      feed = new PrimaryFeed(message.state);
      started = start(message.config, feed);
      started.catch((error: unknown) => tell({ type: 'failed', message: messageOf(error) }));
      break;
    case 'state':
      feed.current = message.state;
      break;
    case 'refreshed':
      feed.onRefreshed?.();
      break;
    case 'stop':
      void Promise.resolve(started)
        .then((stop) => stop?.())
        .finally(() => process.exit(0));
  }
});
tell({ type: 'loaded' });
