import { loadConfig, type LoadedConfig } from '../config/load.js';
import { carryAccess, checksClients } from './access.js';
import { reviewCoverage } from './coverage.js';
import { carryImageFilters } from './image-filter/carry.js';
import { carryListeners, listenersOf } from './listeners.js';
import { type Directive, NginxConfigError } from './nginx/directive.js';
import type { NginxConfig } from './nginx/read.js';
import { carryOperations } from './operations.js';
import { Plan } from './plan.js';
import { carryResponses } from './responses.js';
import { DirectiveReview } from './review.js';
import { carryRewrites } from './rewrites.js';
import { findServers } from './servers.js';
import { hasModule, MODULE, resizerOf, Stores } from './stores.js';

export interface Migration {
  readonly plan: Plan;
  /** Warnings from loading the site's mod_fastdfs.conf. */
  readonly warnings: readonly string[];
  /** The locations that have the module. */
  readonly moduleLocations: readonly Directive[];
  /** The block that sends an ordinary file, with or without the module. */
  readonly firstFileBlock: Directive;
  /** Where other nodes reach this nginx. */
  readonly nginxPort?: { readonly port: number; readonly isTls: boolean };
  /** A port for fdfs-edge that this nginx does not use. */
  readonly sparePort: number;
}

const SPARE_PORT = 8899;

/**
 * Loads a configuration whose stores may be on another machine. Environment variables are ignored, since the
 * new file must work without them.
 */
export function loadSite(file: string, overrides: Record<string, string> = {}): LoadedConfig {
  return loadConfig({ file, overrides: { 'edge.allow_missing_stores': 'true', ...overrides } });
}

/** Works out the settings that do what nginx does for stored files, and lists what has no setting. */
export function migrate(nginx: NginxConfig, siteFile: string): Migration {
  const { config: site, warnings } = loadSite(siteFile);
  const stores = new Stores(site, nginx.prefix);
  const servers = findServers(nginx.root, stores);
  const fileServers = servers.filter(({ fileBlocks }) => fileBlocks.length > 0);
  const blocks = fileServers.flatMap(({ fileBlocks }) => fileBlocks);
  if (blocks.length === 0) throw nothingServed(nginx, siteFile);

  const plan = new Plan();
  if (nginx.isFragment)
    plan.note(
      nginx.root,
      'this file has no http block, so any rules that nginx.conf adds to it were not seen',
    );
  for (const include of nginx.emptyIncludes)
    plan.note(include, `nothing was read, since the directory of ${include.args[0]} does not exist`);

  const nginxPort = carryListeners(servers, nginx, (overrides) => loadSite(siteFile, overrides), plan);
  carryOperations(blocks, nginx, site, plan);
  const disposition = carryResponses(blocks, site, plan);
  const resizers = carryImageFilters(fileServers, stores, site, plan, disposition);
  // fdfs-edge applies the same access rules to files and thumbnails, so nginx's must agree too.
  // A location that was not carried over may resize other pictures, and counts only if it has a rule to lose.
  const thumbnailBlocks = fileServers
    .flatMap(({ locations }) => locations)
    .filter((location) => resizers.has(location) || (resizerOf(location) && checksClients(location)));
  carryAccess([...new Set([...blocks, ...thumbnailBlocks])], site, plan);
  const { carried, idsServed } = carryRewrites(fileServers, stores, plan, disposition);

  const review = new DirectiveReview(stores, nginx.prefix, carried, resizers, plan);
  for (const server of servers) {
    if (fileServers.includes(server)) {
      review.reviewFileServer(server);
      reviewCoverage(server, idsServed.get(server)!, stores, site, plan);
    } else {
      review.reviewOtherServer(server, fileServers);
    }
  }

  const taken = servers.flatMap(({ block }) => listenersOf(block)).map(({ port }) => port);
  let sparePort = SPARE_PORT;
  while (taken.includes(sparePort)) sparePort++;
  return {
    plan,
    warnings,
    moduleLocations: blocks.filter(hasModule),
    firstFileBlock: blocks[0]!,
    nginxPort,
    sparePort,
  };
}

function nothingServed({ root, emptyIncludes }: NginxConfig, siteFile: string): NginxConfigError {
  const hint = emptyIncludes[0]
    ? `It includes ${emptyIncludes[0].args[0]}, whose directory does not exist.`
    : 'An nginx that only passes requests on to storage nodes can stay as it is.';
  return new NginxConfigError(
    `${root.file}: no server has ${MODULE}, or a root or alias on a store path of ${siteFile}. ${hint}`,
  );
}
