import { Fetcher } from '../cluster/fetch/fetcher.js';
import { Membership } from '../cluster/membership.js';
import type { StateFeed } from '../cluster/node-state.js';
import { ownPortOf, type Config, type ListenAddress } from '../config/config.js';
import { ClientFilter } from '../edge/client-filter.js';
import { DecisionLog } from '../edge/decision-log.js';
import { Edge, type Pages } from '../edge/edge.js';
import type { Recorder } from '../edge/recorder.js';
import type { Handler } from '../http/handler.js';
import type { Logger } from '../observe/log.js';
import type { Report } from '../observe/report.js';
import type { Disks } from '../store/disk.js';
import { Store } from '../store/store.js';

/** What a core is built on. These outlive a reload, which replaces the core. */
export interface CoreDependencies {
  readonly feed: StateFeed;
  readonly addresses: readonly ListenAddress[];
  readonly pages: Pages;
  readonly disks: Disks;
  readonly recorder: Recorder;
  readonly log: Logger;
}

/** The parts that a reload replaces. */
export interface Core {
  readonly handler: Handler;
  report(): Omit<Report, 'counts'>;
  /** Closes the files that are only being kept open, and gives how many there were. */
  closeCachedFiles(): number;
  /** After a reload. Requests under way finish, and connections to other servers are left to idle out. */
  retire(): Promise<void>;
  close(): Promise<void>;
}

/** The one place that loads the opt-in parts, so that a node which only serves files loads none. */
export async function buildCore(config: Config, dependencies: CoreDependencies): Promise<Core> {
  const { recorder, log } = dependencies;
  const store = new Store(config, dependencies.disks, recorder.counters);
  const membership = new Membership(config, dependencies.feed);
  const fetcher = new Fetcher(
    config,
    () => ownPortOf(config.listen) || ownPortOf(dependencies.addresses),
    {
      onOutcome: ({ servedFrom }, outcome) => recorder.counters.fallback(servedFrom, outcome),
      onDamage: ({ name }, { id }, damage) =>
        recorder.damaged(
          'peer',
          { ...damage, why: `${name}: ${damage.why}` },
          'a good one is looked for',
          id,
        ),
    },
    log,
  );
  const thumbnails =
    config.thumbnails &&
    new (await import('../thumbnails/thumbnails.js')).Thumbnails(
      config.thumbnails,
      config,
      recorder.counters,
      log,
    );
  const objects = config.s3 && new (await import('../s3/objects.js')).Objects(config.s3);
  const edge = new Edge(config, {
    store,
    membership,
    fetcher,
    recorder,
    pages: dependencies.pages,
    thumbnails,
    objects,
  });
  const api = config.api && (await (await import('../api/api.js')).openApi(config, edge, recorder, log));
  let handler: Handler = api ?? edge;
  if (config.clients) handler = new ClientFilter(config.clients, config, handler);
  if (config.log.level === 'debug') handler = new DecisionLog(config, log, handler);

  const retire = async (): Promise<void> => {
    store.close();
    fetcher.stopProbing();
    thumbnails?.close();
    await api?.close();
  };
  return {
    handler,
    report: () => ({
      cache: store.cacheUse,
      thumbnails: thumbnails?.use,
      spool: api?.spoolUse(),
      failingRoutes: fetcher.failingRoutes,
    }),
    closeCachedFiles: () => store.closeCachedFiles(),
    retire,
    async close() {
      await retire();
      fetcher.close();
      objects?.close();
    },
  };
}
