import v8 from 'node:v8';
import type { NodeState, StateFeed } from '../cluster/node-state.js';
import type { Config } from '../config/config.js';
import { Listener } from '../net/listener.js';
import { openLog, type Log } from '../observe/log.js';
import { processMetrics } from '../observe/report.js';
import { closeUnwantedInspector } from '../util/early-signals.js';
import { messageOf } from '../util/errors.js';
import { FIRST_LISTENER_FD, REPORT_EVERY_MS, type Start, type ToPrimary, type ToWorker } from './messages.js';
import { Serving } from './serving.js';

function sendToPrimary(message: ToPrimary): void {
  process.send?.(message, () => {});
}

/** The primary is told first, so that it can kill a worker that hangs in `process.exit`. */
function exit(): void {
  sendToPrimary({ type: 'exiting' });
  process.exit(0);
}

/** Serves by the primary's configuration, and with its knowledge of the cluster. */
class Worker implements StateFeed {
  current: NodeState;
  #config: Config;
  readonly #log: Log;
  readonly #serving: Promise<Serving>;
  #refreshing: Promise<void> | undefined;
  #onRefreshed: (() => void) | undefined;

  constructor({ config, state, addresses }: Start) {
    [this.#config, this.current] = [config, state];
    this.#log = openLog(config.log);
    const listeners = addresses.map((address, index) => Listener.adopt(FIRST_LISTENER_FD + index, address));
    this.#serving = Serving.start(config, this, this.#log, listeners);
    this.#serving.then(
      (serving) => {
        sendToPrimary({ type: 'listening' });
        if (config.adminListen.length === 0) return;
        setInterval(() => sendToPrimary({ type: 'report', report: serving.report() }), REPORT_EVERY_MS);
        // Its counters start when it is first called.
        void processMetrics();
      },
      (error: unknown) => sendToPrimary({ type: 'failed', message: messageOf(error) }),
    );
  }

  refresh(): Promise<void> {
    if (!process.connected) return Promise.resolve();
    return (this.#refreshing ??= new Promise<void>((resolve) => {
      this.#onRefreshed = resolve;
      sendToPrimary({ type: 'refresh' });
    }).finally(() => (this.#refreshing = undefined)));
  }

  async onMessage(message: ToWorker): Promise<void> {
    const serving = await this.#serving.catch(() => undefined);
    if (!serving) return; // The primary has been told, and is about to end this process.
    switch (message.type) {
      case 'configure':
        [this.#config, this.current] = [message.config, message.state];
        this.#log.reopen(this.#config.log);
        return serving.reconfigure(this.#config);
      case 'state':
        this.current = message.state;
        return;
      case 'refreshed':
        return this.#onRefreshed?.();
      case 'reopen':
        this.#log.reopen(this.#config.log);
        return serving.reopenLogs();
      case 'collect':
        return sendToPrimary({
          type: 'report',
          report: { process: await processMetrics(), ...serving.report() },
        });
      case 'stop':
        return this.#stop(message.graceMs);
    }
  }

  /** Lets go of the port at once, so that a new primary can have it, and finishes what is under way. */
  onPrimaryExit(): void {
    this.#log.error('the primary has gone, so this worker finishes its requests and exits');
    this.#onRefreshed?.();
    const { timeoutMs, drainMs } = this.#config.shutdown;
    process.on('SIGTERM', () => void this.#stop(timeoutMs)).on('SIGINT', () => void this.#stop(0));
    void this.#stop(drainMs);
  }

  async #stop(graceMs: number): Promise<void> {
    process.title = 'fdfs-edge: worker (draining)';
    await (await this.#serving.catch(() => undefined))?.close(graceMs);
    await this.#log.close();
    exit();
  }
}

// Left alone, V8 lets garbage reach three times what is live, and a full cache has much that is live.
v8.setFlagsFromString('--heap-growing-percent=40');
await closeUnwantedInspector();

let worker: Worker | undefined;
process.on('message', (message: ToWorker) => {
  if (worker) void worker.onMessage(message);
  else if (message.type === 'start') worker = new Worker(message);
  else if (message.type === 'stop') exit();
});
process.on('disconnect', () => (worker ? worker.onPrimaryExit() : process.exit(0)));
sendToPrimary({ type: 'loaded' });
