// The entry point of a worker process.
import v8 from 'node:v8';
import type { NodeState, StateFeed } from '../cluster/node-state.js';
import type { Config } from '../config/config.js';
import { openLog, type Log } from '../observe/log.js';
import { processMetrics } from '../observe/report.js';
import { messageOf } from '../util/errors.js';
import { REPORT_EVERY_MS, type ToPrimary, type ToWorker } from './messages.js';
import { Serving } from './serving.js';

function tell(message: ToPrimary): void {
  process.send?.(message, () => {});
}

/** Serves by the primary's configuration, and with its knowledge of the cluster. */
class Worker implements StateFeed {
  readonly #log: Log;
  readonly #serving: Promise<Serving>;
  #refreshing: Promise<void> | undefined;
  #onRefreshed: (() => void) | undefined;

  constructor(
    private config: Config,
    public current: NodeState,
  ) {
    this.#log = openLog(config.log);
    this.#serving = Serving.start(config, this, this.#log);
    this.#serving.then(
      (serving) => {
        tell({ type: 'listening', addresses: serving.addresses });
        if (config.adminListen.length === 0) return;
        setInterval(() => tell({ type: 'report', report: serving.report() }), REPORT_EVERY_MS);
        // Its counters start when it is first called.
        void processMetrics();
      },
      (error: unknown) => tell({ type: 'failed', message: messageOf(error) }),
    );
  }

  refresh(): Promise<void> {
    return (this.#refreshing ??= new Promise<void>((resolve) => {
      this.#onRefreshed = resolve;
      tell({ type: 'refresh' });
    }).finally(() => (this.#refreshing = undefined)));
  }

  async obey(message: ToWorker): Promise<void> {
    const serving = await this.#serving.catch(() => undefined);
    if (!serving) return; // The primary has been told, and is about to end this process.
    switch (message.type) {
      case 'configure':
        [this.config, this.current] = [message.config, message.state];
        this.#log.reopen(this.config.log);
        return serving.reconfigure(this.config);
      case 'state':
        this.current = message.state;
        return;
      case 'refreshed':
        return this.#onRefreshed?.();
      case 'reopen':
        this.#log.reopen(this.config.log);
        return serving.reopenLogs();
      case 'collect':
        return tell({ type: 'report', report: { process: await processMetrics(), ...serving.report() } });
      case 'stop':
        await serving.close(message.graceMs);
        await this.#log.close();
        process.exit(0);
    }
  }
}

// Left alone, V8 lets garbage reach three times what is live, and a full cache has much that is live.
v8.setFlagsFromString('--heap-growing-percent=40');

// A terminal and systemd signal every process of the group, but it is the primary that acts on it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR1']) process.on(signal, () => {});

let worker: Worker | undefined;
process.on('message', (message: ToWorker) => {
  if (worker) void worker.obey(message);
  else if (message.type === 'configure') worker = new Worker(message.config, message.state);
  else if (message.type === 'stop') process.exit(0);
});
tell({ type: 'loaded' });
