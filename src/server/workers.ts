import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { Monitor } from '../cluster/monitor/monitor.js';
import type { Config, ListenAddress } from '../config/config.js';
import type { Logger } from '../observe/log.js';
import { THREADS_PER_DISK } from '../store/disk.js';
import { ListenError } from './listen.js';
import type { ToPrimary, ToWorker } from './messages.js';
import { GRACE_MS } from './serving.js';

/** A worker that dies younger than this is replaced after a pause, so that a crash loop stays slow. */
const STABLE_AFTER_MS = 10_000;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 5000;
const EXIT_MARGIN_MS = 3000;
const SPARE_THREADS = 4;

/** The primary's side: starts the worker processes, replaces those that die, and stops them. */
export class Workers {
  readonly #running = new Set<Worker>();
  /** Those that have been given the configuration. */
  readonly #started = new Set<Worker>();
  #stopping = false;

  constructor(
    private readonly config: Config,
    private readonly monitor: Monitor,
    private readonly log: Logger,
  ) {
    monitor.onChange = (state) => this.#started.forEach((worker) => send(worker, { type: 'state', state }));
    // Workers accept from the shared socket themselves, instead of the primary passing each connection on.
    cluster.schedulingPolicy = cluster.SCHED_NONE;
    cluster.setupPrimary({
      exec: fileURLToPath(new URL('worker.js', import.meta.url)),
      args: [],
      serialization: 'advanced',
    });
  }

  /** Resolves when every worker is listening. */
  async start(): Promise<readonly ListenAddress[]> {
    try {
      const [addresses] = await Promise.all(Array.from({ length: this.config.workers }, () => this.#fork(0)));
      return addresses!;
    } catch (error) {
      await this.stop(0);
      throw error;
    }
  }

  async stop(patienceMs = GRACE_MS + EXIT_MARGIN_MS): Promise<void> {
    this.#stopping = true;
    const workers = [...this.#running];
    for (const worker of workers) send(worker, { type: 'stop' });
    const deadline = setTimeout(
      () => workers.forEach((worker) => worker.process.kill('SIGKILL')),
      patienceMs,
    );
    await Promise.allSettled(workers.map((worker) => once(worker, 'exit')));
    clearTimeout(deadline);
  }

  #fork(pauseMs: number): Promise<readonly ListenAddress[]> {
    const disks = this.config.groups.reduce((count, group) => count + group.storePaths.length, 0);
    const threads = process.env.UV_THREADPOOL_SIZE ?? Math.min(128, disks * THREADS_PER_DISK + SPARE_THREADS);
    const worker = cluster.fork({ UV_THREADPOOL_SIZE: threads });
    const forkedAt = performance.now();
    this.#running.add(worker);

    return new Promise((resolve, reject) => {
      worker.on('error', reject);
      worker.on('message', (message: ToPrimary) => {
        if (message.type === 'loaded') this.#configure(worker);
        if (message.type === 'refresh')
          void this.monitor.refresh().then(() => send(worker, { type: 'refreshed' }));
        if (message.type === 'listening') resolve(message.addresses);
        if (message.type === 'failed') {
          reject(new ListenError(message.message));
          worker.process.kill('SIGKILL');
        }
      });
      // A process that could not be spawned closes without exiting.
      worker.process.once('close', (code, signal) => {
        this.#running.delete(worker);
        this.#started.delete(worker);
        const death = `worker ${worker.process.pid} ${signal ? `was killed by ${signal}` : `exited with code ${code}`}`;
        reject(new Error(`${death} before it was listening`));
        const stable = performance.now() - forkedAt > STABLE_AFTER_MS;
        this.#replace(death, stable ? 0 : Math.min(pauseMs * 2 || FIRST_PAUSE_MS, LONGEST_PAUSE_MS));
      });
    });
  }

  #configure(worker: Worker): void {
    if (this.#stopping) return send(worker, { type: 'stop' });
    send(worker, { type: 'start', config: this.config, state: this.monitor.current });
    this.#started.add(worker);
  }

  #replace(death: string, pauseMs: number): void {
    if (this.#stopping) return;
    this.log.error(`${death}; starting another`);
    setTimeout(() => {
      if (!this.#stopping) this.#fork(pauseMs).catch((error: Error) => this.log.error(error.message));
    }, pauseMs);
  }
}

/** A worker that cannot be told is dead, and its exit is dealt with. */
function send(worker: Worker, message: ToWorker): void {
  worker.send(message, () => {});
}
