// Finds the `edge.rewrite` rule that leads from the URLs of an `image_filter` location to the same stored files.
import path from 'node:path';
import { descendantsOf, type Directive } from '../nginx/directive.js';
import { escapeRegExp, type Pattern } from '../nginx/pcre.js';
import { fillGroups, matcherOf, patternOf, route } from '../nginx/router.js';
import { accepts } from '../plan.js';
import type { Server } from '../servers.js';
import { hasModule, idOf, type Sample, type Stores } from '../stores.js';
import { filled, type Trace, traceResizer } from './trace.js';

export interface ThumbnailRewrite {
  readonly regExp: RegExp;
  /** The pattern and the new path, as `edge.rewrite` takes them. */
  readonly source: string;
  readonly path: string;
}

/** A URL at which a location resizes a stored file. */
interface TracedRequest {
  readonly url: string;
  readonly id: string;
  readonly trace: Trace;
}

const GROUP = /\$\{(\d+)\}/g;

/** Makes up URLs from the location's patterns, and keeps those that lead to a sample file. */
export function tracedRequestsOf(filter: Directive, server: Server, stores: Stores): TracedRequest[] {
  const location = filter.parent!;
  const { text, pattern } = matcherOf(location);
  const rewrites = descendantsOf(location).filter(({ name }) => name === 'rewrite');
  const examples = [pattern, ...rewrites.map(patternOf)].flatMap((each) => each?.example(new Map()) ?? []);
  if (!pattern) examples.push(text, ...examples.map((example) => path.posix.join(text, example)));

  return stores.all.flatMap((store) => {
    const sample = server.samples.find((each) => each.store === store && each.tail.endsWith('.jpg'))!;
    const stem = idOf(sample).replace(/jpg$/, '');
    return [...new Set(examples.flatMap((example) => urlsLike(example, sample)))].flatMap((url) => {
      const outcome = route(server.block, url);
      if (outcome.block !== location || outcome.rewrites.some(({ parent }) => parent !== location)) return [];
      const trace = traceResizer(filter, server.block, url);
      const id = trace && idResized(trace, location, server, stores);
      return id?.replace(/[a-z]+$/i, '') === stem ? [{ url, id, trace: trace! }] : [];
    });
  });
}

/** The sample's URL with pieces of a pattern's example before it, among its directories, or after its name. */
function urlsLike(example: string, sample: Sample): string[] {
  const parts = idOf(sample)
    .replace(/\.jpg$/, '')
    .split('/');
  const pieces = example.split('/').filter(Boolean);
  const starts = [0, 1, 2].flatMap((at) => [
    ...pieces.map((_, end) => [...pieces.slice(0, end + 1), ...parts.slice(at)]),
    ...pieces.map((piece) => parts.toSpliced(at, 0, piece)),
    ...pieces.map((piece) => parts.toSpliced(at, 0, piece).slice(1)),
  ]);
  const endings = ['', ...[...example.matchAll(/[^a-z\d]/gi)].map(({ index }) => example.slice(index))];
  return [parts, parts.slice(1), ...starts].flatMap((start) =>
    endings.flatMap((ending) => [`/${start.join('/')}.jpg${ending}`, `/${start.join('/')}${ending}`]),
  );
}

function idResized(trace: Trace, location: Directive, server: Server, stores: Stores): string | undefined {
  const { target } = trace;
  if ('file' in target) {
    const file = filled(target.file, trace);
    return file.endsWith('/') ? undefined : stores.idOfFile(file);
  }
  const uri = filled(target.uri, trace);
  return hasModule(location) ? stores.idAt(uri) : stores.idServed(route(server.block, uri));
}

/** Joins the patterns of a trace into one rewrite, which captures only the groups that are used. */
export function ruleFor(
  location: Directive,
  requests: readonly TracedRequest[],
  stores: Stores,
): (ThumbnailRewrite & { sides: string[] }) | undefined {
  const { patterns, target, sides } = requests[0]!.trace;
  const template = 'uri' in target ? target.uri : target.file;
  const used = [
    ...new Set([...[template, ...sides].join().matchAll(GROUP)].map(([, group]) => Number(group))),
  ].sort((a, b) => a - b);
  const renumbered = (text: string): string =>
    text.replace(GROUP, (_, group) => `$${used.indexOf(Number(group)) + 1}`);

  const outer = matcherOf(location).pattern ? location.parent! : location;
  const prefix =
    outer.name === 'location' && !matcherOf(outer).pattern ? escapeRegExp(matcherOf(outer).text) : '';
  const source = joined(patterns, used, prefix);
  const ignoresCase = patterns.some((pattern) => pattern.ignoresCase);
  const regExp = new RegExp(source, ignoresCase ? 'i' : '');

  // The template starts with a directory or a URL prefix. That part is replaced by each possible start of an
  // id, until one fits.
  const variablePart = template.replace(/^[^$]*\/(?=\$)|^[^$]*/, '');
  const starts = [
    '',
    '/',
    ...stores.all.flatMap(({ group, prefixes: [start = ''] }) => [
      `/${group}/`,
      `/${group}`,
      start,
      start.slice(0, -1),
    ]),
  ];
  const newPath = [template.replace(/^(?![/$])/, '/'), ...starts.map((start) => start + variablePart)]
    .map(renumbered)
    .find(
      (each) =>
        accepts('edge.rewrite', `${source} ${each}`) &&
        requests.every(({ url, id }) => {
          const match = regExp.exec(url);
          return match && stores.idAt(fillGroups(each, match)) === id;
        }),
    );
  if (!newPath || used.length > 9) return undefined;
  return {
    regExp,
    source: ignoresCase ? `(?i)${source}` : source,
    path: newPath,
    sides: sides.map(renumbered),
  };
}

/** All but the last pattern become lookaheads, so that each is tried on the whole path. */
function joined(patterns: readonly Pattern[], used: readonly number[], prefix: string): string {
  let group = 0;
  const sources = patterns.map(({ source, literalPrefixes }) => {
    const own = source.replace(/\\.|\[(?:\\.|[^\]])*\]|\((?!\?)/g, (token) =>
      token === '(' && !used.includes(group++) ? '(?:' : token,
    );
    return literalPrefixes ? own.slice(1) : `.*?(?:${own})`;
  });
  const conditions = [prefix, ...sources.slice(0, -1)].filter(
    (each) => each && !sources.at(-1)?.startsWith(each),
  );
  return `^${conditions.map((each) => `(?=${each})`).join('')}${sources.at(-1) ?? ''}`;
}
