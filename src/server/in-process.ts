import { loadConfig } from '../config/load.js';
import type { Pages } from '../edge/edge.js';
import { openLog } from '../observe/log.js';
import { REPORT_EVERY_MS } from './messages.js';
import { Serving } from './serving.js';
import type { Server, ServerOptions } from './server.js';
import { Supervisor, type WorkerPool } from './supervisor.js';

/** Serves in the supervisor's own process, for the library and the demo. */
class InProcess implements WorkerPool {
  #serving: Serving | undefined;
  #reporter: NodeJS.Timeout | undefined;

  constructor(
    private readonly supervisor: Supervisor,
    private readonly pages: Pages,
  ) {}

  get listening(): number {
    return this.#serving ? 1 : 0;
  }

  async start(): Promise<void> {
    const { supervisor } = this;
    const listeners = supervisor.listeners.of('public');
    this.#serving = await Serving.start(supervisor.config, supervisor, supervisor.log, listeners, this.pages);
    if (supervisor.admin) this.#reporter = setInterval(() => void this.collect(), REPORT_EVERY_MS);
  }

  /** It reads the supervisor's state directly, and is never reloaded. */
  update(): void {}

  collect(): Promise<void> {
    if (this.#serving) this.supervisor.admin?.metrics.add(0, this.#serving.report());
    return Promise.resolve();
  }

  async stop(graceMs: number): Promise<void> {
    clearInterval(this.#reporter);
    await this.#serving?.close(graceMs);
  }
}

export async function serveInProcess(
  { configFile, settings = {} }: ServerOptions,
  pages: Pages,
): Promise<Server> {
  const overrides = Object.fromEntries(Object.entries(settings).map(([key, value]) => [key, String(value)]));
  const { config, warnings } = loadConfig({ file: configFile, overrides });
  const log = openLog(config.log);
  for (const warning of warnings) log.warn(warning);

  const supervisor = new Supervisor(config, log, (owner) => new InProcess(owner, pages));
  await supervisor.start().catch(async (error: unknown) => {
    await log.close();
    throw error;
  });
  const [[url], [adminUrl]] = [supervisor.urls('public'), supervisor.urls('admin')];
  let closed: Promise<void> | undefined;
  return {
    url: url!,
    adminUrl,
    close: (graceMs) => (closed ??= supervisor.stop(graceMs).then(() => log.close())),
  };
}
