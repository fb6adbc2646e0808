import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { THREADS_PER_DISK } from '../store/disk.js';
import { messageOf } from '../util/errors.js';
import { atMost } from '../util/time.js';
import { ListenError } from './listeners.js';
import type { ToPrimary, ToWorker, Update } from './messages.js';
import type { WorkerPool, Supervisor } from './supervisor.js';

/** A worker that dies younger than this is replaced after a pause, so that a crash loop stays slow. */
const STABLE_AFTER_MS = 10_000;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 5000;
const EXIT_MARGIN_MS = 3000;
const COLLECT_MS = 1000;
const SPARE_THREADS = 4;

const ENTRY_POINT = fileURLToPath(new URL('worker.js', import.meta.url));
const NODE_FLAGS = [
  // A larger young generation is no faster here, and costs 30 MB.
  '--max-semi-space-size=4',
  // Cached files make some request objects long-lived.
  // V8 would then allocate those of every request in the old generation.
  '--no-allocation-site-pretenuring',
  // A worker has a core to itself, and a young collection is too short to be worth waking other threads for.
  '--no-parallel-scavenge',
  ...(process.allowedNodeEnvironmentFlags.has('--disable-sigusr1') ? ['--disable-sigusr1'] : []),
];
/**
 * Signals for the primary.
 * Sent to the whole process group, they kill a worker that has no handlers yet, which is no crash.
 */
const HARMLESS_SIGNALS: readonly unknown[] = ['SIGHUP', 'SIGUSR1', 'SIGUSR2', 'SIGTERM', 'SIGINT'];

interface WorkerState {
  phase: 'loading' | 'starting' | 'listening';
  /** Set while the worker has not answered `collect`, so that a stuck worker is asked only once. */
  collecting?: { readonly answered: Promise<void>; readonly resolve: () => void };
}

/** The primary's side: starts the worker processes, replaces those that die, and stops them. */
export class Workers implements WorkerPool {
  readonly #running = new Map<ChildProcess, WorkerState>();
  readonly #replacements = new Set<NodeJS.Timeout>();
  #stop: ToWorker | undefined;

  constructor(private readonly supervisor: Supervisor) {}

  get listening(): number {
    return [...this.#running.values()].filter(({ phase }) => phase === 'listening').length;
  }

  async start(): Promise<void> {
    await Promise.all(Array.from({ length: this.supervisor.config.workers }, () => this.#fork(0)));
  }

  update(update: Update): void {
    for (const [worker, { phase }] of this.#running) if (phase !== 'loading') send(worker, update);
  }

  async collect(): Promise<void> {
    const answers = [...this.#running].map(([worker, workerState]) => {
      if (workerState.phase === 'listening' && !workerState.collecting) {
        let resolve!: () => void;
        workerState.collecting = { answered: new Promise((done) => (resolve = done)), resolve };
        send(worker, { type: 'collect' });
      }
      return workerState.collecting?.answered ?? Promise.resolve();
    });
    await atMost(COLLECT_MS, Promise.all(answers));
  }

  async stop(graceMs: number): Promise<void> {
    this.#stop = { type: 'stop', graceMs };
    this.#replacements.forEach(clearTimeout);
    const workers = [...this.#running.keys()];
    for (const worker of workers) send(worker, this.#stop);
    const deadline = setTimeout(
      () => workers.forEach((worker) => worker.kill('SIGKILL')),
      graceMs + EXIT_MARGIN_MS,
    );
    await Promise.allSettled(workers.map((worker) => once(worker, 'close')));
    clearTimeout(deadline);
  }

  /** Resolves when the worker is listening. */
  #fork(pauseMs: number): Promise<void> {
    const { groups, thumbnails } = this.supervisor.config;
    const disks = groups.reduce((count, group) => count + group.storePaths.length, 0);
    const threads =
      process.env.UV_THREADPOOL_SIZE ??
      Math.min(128, disks * THREADS_PER_DISK + SPARE_THREADS) + (thumbnails?.concurrency ?? 0);
    // Workers accept from the shared sockets themselves. While none does, connections wait in the kernel.
    const listeners = this.supervisor.listeners.of('public').map(({ fd }) => fd);
    const worker = fork(ENTRY_POINT, [], {
      env: { ...process.env, UV_THREADPOOL_SIZE: String(threads) },
      execArgv: [...NODE_FLAGS, ...process.execArgv.filter((flag) => !flag.startsWith('--inspect'))],
      stdio: ['ignore', 'inherit', 'inherit', 'ipc', ...listeners],
      serialization: 'advanced',
    });
    const workerState: WorkerState = { phase: 'loading' };
    const forkedAt = performance.now();
    this.#running.set(worker, workerState);

    return new Promise((resolve, reject) => {
      worker.on('error', reject);
      worker.on('message', (message: ToPrimary) => {
        this.#onMessage(worker, workerState, message);
        if (message.type === 'listening') resolve();
        if (message.type === 'failed') reject(new ListenError(message.message));
      });
      // A process that could not be spawned closes without exiting.
      worker.once('close', (code, signal) => {
        this.#running.delete(worker);
        workerState.collecting?.resolve();
        if (workerState.phase === 'loading' && HARMLESS_SIGNALS.includes(signal) && !this.#stop)
          return resolve(this.#fork(pauseMs));
        const death = `worker ${worker.pid} ${signal ? `was killed by ${signal}` : `exited with code ${code}`}`;
        reject(new Error(`${death} before it was listening`));
        const wasStable = performance.now() - forkedAt > STABLE_AFTER_MS;
        this.#replace(
          worker,
          death,
          wasStable ? 0 : Math.min(pauseMs * 2 || FIRST_PAUSE_MS, LONGEST_PAUSE_MS),
        );
      });
    });
  }

  #onMessage(worker: ChildProcess, workerState: WorkerState, message: ToPrimary): void {
    const { supervisor } = this;
    switch (message.type) {
      case 'loaded': {
        workerState.phase = 'starting';
        const addresses = supervisor.listeners.of('public').map(({ address }) => address);
        const start = {
          type: 'start',
          config: supervisor.config,
          state: supervisor.current,
          addresses,
        } as const;
        return send(worker, this.#stop ?? start);
      }
      case 'listening':
        workerState.phase = 'listening';
        return;
      case 'failed':
        return void worker.kill('SIGKILL');
      case 'exiting':
        return this.#killIfStuck(worker);
      case 'refresh':
        return void supervisor.refresh().then(() => send(worker, { type: 'refreshed' }));
      case 'report':
        supervisor.admin?.metrics.add(worker.pid!, message.report);
        if (!message.report.process) return;
        workerState.collecting?.resolve();
        workerState.collecting = undefined;
    }
  }

  /**
   * `process.exit` waits for Node's threads, and one may be stuck in a hung disk or in Node's own deadlock at shutdown
   * (nodejs/node#54918). After an upgrade, such a worker would otherwise stay for all of `edge.drain_timeout`.
   */
  #killIfStuck(worker: ChildProcess): void {
    const timer = setTimeout(() => worker.kill('SIGKILL'), EXIT_MARGIN_MS).unref();
    worker.once('exit', (_code, signal) => {
      clearTimeout(timer);
      if (signal === 'SIGKILL')
        this.supervisor.log.warn(`worker ${worker.pid} hung as it exited, and was killed`);
    });
  }

  #replace(dead: ChildProcess, death: string, pauseMs: number): void {
    if (this.#stop) return;
    const { log, admin } = this.supervisor;
    admin?.metrics.workerDied(dead.pid ?? 0);
    log.error(`${death}; starting another`);
    this.#forkAfter(pauseMs);
  }

  #forkAfter(pauseMs: number): void {
    const { log } = this.supervisor;
    const timer = setTimeout(() => {
      this.#replacements.delete(timer);
      try {
        this.#fork(pauseMs).catch((error: Error) => log.error(error.message));
      } catch (error) {
        // Node throws for some failures, such as ENOMEM, and reports the others as a process that closed.
        log.error(`a worker cannot be started: ${messageOf(error)}`);
        this.#forkAfter(LONGEST_PAUSE_MS);
      }
    }, pauseMs);
    this.#replacements.add(timer);
  }
}

/** A failure to send is ignored. It means that the worker has died, and its `close` handler deals with that. */
function send(worker: ChildProcess, message: ToWorker): void {
  if (worker.connected) worker.send(message, () => {});
}
