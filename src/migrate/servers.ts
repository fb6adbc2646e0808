// Finds the servers and locations that serve stored files.
import { childrenNamed, descendantsOf, type Directive } from './nginx/directive.js';
import { matcherOf, type Outcome, route } from './nginx/router.js';
import { handlerOf, hasModule, idOf, type Sample, type Stores, urlsOf } from './stores.js';

/** A URL at which `root` or `alias` gives a stored file. */
export interface StaticUrl {
  readonly prefix: string;
  readonly sample: Sample;
  readonly outcome: Outcome;
}

export interface Server {
  readonly block: Directive;
  /** Includes nested locations. */
  readonly locations: readonly Directive[];
  readonly samples: readonly Sample[];
  readonly staticUrls: readonly StaticUrl[];
  /** The blocks that send stored files. The first is the one that sends an ordinary file. */
  readonly fileBlocks: readonly Directive[];
}

export function findServers(root: Directive, stores: Stores): Server[] {
  return childrenNamed(root, 'http')
    .flatMap((http) => childrenNamed(http, 'server'))
    .map((block) => describeServer(block, stores));
}

function describeServer(block: Directive, stores: Stores): Server {
  const locations = descendantsOf(block).filter(({ name }) => name === 'location');
  const samples = stores.samplesFor(block);
  const bases = locations
    .filter((location) => !hasModule(location) && !handlerOf(location))
    .flatMap(prefixesOf)
    .map((prefix) => prefix.replace(/\/?$/, '/'));

  const hasStatic = [block, ...descendantsOf(block), ...block.parent!.children].some(
    ({ name, parent }) => (name === 'root' || name === 'alias') && !hasModule(parent!),
  );
  const staticUrls = (hasStatic ? samples : []).flatMap((sample) => {
    const { group, name } = sample.store;
    const prefixes = ['/', ...bases].flatMap((base) => [base, `${base}${name}/`]);
    return [...new Set([`/${group}/${name}/`, ...prefixes])]
      .map((prefix) => ({ prefix, sample, outcome: route(block, prefix + sample.tail) }))
      .filter(({ outcome }) => !hasModule(outcome.block) && stores.idServed(outcome) === idOf(sample));
  });

  const serving = new Set([
    ...locations.filter(hasModule),
    ...staticUrls.map(({ outcome }) => outcome.block),
  ]);
  const usual = urlsOf(samples[0]!)
    .map((url) => route(block, url).block)
    .filter((location) => serving.has(location));
  return { block, locations, samples, staticUrls, fileBlocks: [...new Set([...usual, ...serving])] };
}

/** The samples' URLs by their ids, and by each `root` or `alias` that leads to them. */
export function fileUrlsOf({ samples, staticUrls }: Server): string[] {
  return [...samples.flatMap(urlsOf), ...staticUrls.map(({ prefix, sample }) => prefix + sample.tail)];
}

/** Every path that a location matches starts with one of these. */
export function prefixesOf(location: Directive): string[] {
  const { kind, text, pattern } = matcherOf(location);
  return kind === 'regex' ? (pattern?.literalPrefixes ?? ['']) : [text];
}
