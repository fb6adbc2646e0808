// nginx applies rewrites one after another, and location by location. `edge.rewrite` is one list whose first match wins.
// So a rule is carried over only if, on sample URLs, it leads to the file that nginx sends and matches no other rule's URL.
import type { Directive } from './nginx/directive.js';
import { escapeRegExp, type Pattern } from './nginx/pcre.js';
import {
  fillGroups,
  isRedirect,
  matcherOf,
  patternOf,
  route,
  scriptOf,
  withNumberedGroups,
} from './nginx/router.js';
import { accepts, KEEP_NGINX, type Plan } from './plan.js';
import type { Disposition } from './responses.js';
import { fileUrlsOf, type Server } from './servers.js';
import { idOf, resizerOf, type Stores, urlsOf } from './stores.js';

interface Rule {
  readonly regExp: RegExp;
  readonly source: string;
  readonly path: string;
  readonly query: string;
  readonly from: Directive;
}

/** A URL at which nginx sends a stored file. */
interface SampleRequest {
  readonly server: Server;
  readonly url: string;
  readonly id: string;
  readonly rewrites: readonly Directive[];
}

export interface Rewriting {
  /** The `rewrite` directives that became settings, or are no longer needed. */
  readonly carried: ReadonlySet<Directive>;
  /** The sample files that each server sends, at any URL. */
  readonly idsServed: ReadonlyMap<Server, ReadonlySet<string>>;
}

const TAIL = '([0-9A-F]{2}/[0-9A-F]{2}/[^/]+)$';
const ANY_ID = '^(.*/M[0-9A-F]{2}/.+)$';
const BY_HAND = `write an edge.rewrite for it, or ${KEEP_NGINX}`;

/** `disposition` is added to the query of every download. */
export function carryRewrites(
  servers: readonly Server[],
  stores: Stores,
  plan: Plan,
  disposition?: Disposition,
): Rewriting {
  const requests = servers.flatMap((server) => sampleRequestsOf(server, stores));
  const staticUrls = servers.flatMap((server) => server.staticUrls);
  // A rewrite that only maps a URL onto `root` is not needed, since `plain` below has a rule for that URL.
  const carried = new Set(
    staticUrls.flatMap(({ outcome }) => outcome.rewrites).filter(({ args }) => !args[1]?.includes('?')),
  );

  const rules: Rule[] = [];
  for (const server of servers) {
    for (const rewrite of rewritesOf(server).filter((each) => !carried.has(each))) {
      const rule = translate(rewrite, server, rules, requests, stores);
      if (typeof rule === 'string') {
        plan.list(rewrite, rule);
      } else {
        rules.push(rule);
        carried.add(rewrite);
      }
    }
  }

  const plain = staticUrls
    .filter(({ prefix, sample }) => !sample.store.prefixes.includes(prefix))
    .map(({ prefix, sample, outcome }) => ({
      source: `^${escapeRegExp(prefix)}${TAIL}`,
      path: `${sample.store.prefixes[0]}$1`,
      query: '',
      from: outcome.block,
    }));
  if (disposition) plain.push({ source: ANY_ID, path: '$1', query: '', from: disposition.from });

  const written = new Map<string, string>();
  for (const { source, path, query, from } of [...rules, ...plain]) {
    const fullQuery = [query, disposition?.query].filter(Boolean).join('&');
    const target = fullQuery ? `${path}?${fullQuery}` : path;
    if (!written.has(source)) plan.lines.push(...plan.lineFor('edge.rewrite', `${source} ${target}`, from));
    else if (written.get(source) !== target) plan.list(from, `the same URLs lead elsewhere too; ${BY_HAND}`);
    written.set(source, written.get(source) ?? target);
  }

  const idsOf = (server: Server): Set<string> =>
    new Set(requests.filter((request) => request.server === server).map(({ id }) => id));
  return { carried, idsServed: new Map(servers.map((server) => [server, idsOf(server)])) };
}

/** The rewrites of a location that makes thumbnails are part of that, and are listed with it. */
function rewritesOf({ block, locations }: Server): Directive[] {
  return [block, ...locations.filter((location) => !resizerOf(location))]
    .flatMap(scriptOf)
    .filter(({ name }) => name === 'rewrite');
}

function sampleRequestsOf(server: Server, stores: Stores): SampleRequest[] {
  const direct = server.samples.flatMap(urlsOf);
  const urls = new Set([
    ...fileUrlsOf(server),
    ...rewritesOf(server).flatMap((rewrite) => examplesFor(rewrite, server, direct)),
  ]);
  return [...urls].flatMap((url) => {
    const outcome = route(server.block, url);
    const id = stores.idServed(outcome);
    // A made-up URL can have a prefix twice, and a rule that strips it then runs twice. No real link does that.
    const isRepeat = new Set(outcome.rewrites).size < outcome.rewrites.length;
    return id && !isRepeat ? [{ server, url, id, rewrites: outcome.rewrites }] : [];
  });
}

/** URLs that the rewrite may turn into one of `targets`, found by reading its replacement backwards. */
function examplesFor(rewrite: Directive, server: Server, targets: readonly string[]): string[] {
  const pattern = patternOf(rewrite);
  const template = withNumberedGroups(rewrite.args[1]?.split('?')[0] ?? '', pattern);
  if (!pattern || !template) return [];

  const parts = template.split(/\$(\d)/);
  const groups = parts.filter((_, index) => index % 2 === 1).map(Number);
  const sources = parts.map((part, index) =>
    index % 2 === 0 ? escapeRegExp(part) : `(${pattern.sourceOfGroup(Number(part)) ?? ''})`,
  );
  const reverse = new RegExp(`^/??${sources.join('')}$`, pattern.regExp.flags);
  const base = rewrite.parent === server.block ? '' : exampleOf(rewrite.parent!);

  const values = targets.flatMap((target) => {
    const match = reverse.exec(target);
    return match ? [new Map(groups.map((group, index) => [group, match[index + 1]!]))] : [];
  });
  // With no values, this finds the URL of a rule that names one file.
  const fromPattern = [...values, new Map<number, string>()]
    .map((each) => pattern.example(each))
    .flatMap((example) => [example, `/${example}`, base + example])
    .map((url) => url.replace(/\/{2,}/g, '/'));
  // A pattern may leave it to its location to say how the URL starts.
  const fromLocation = server.samples
    .flatMap((sample) => [sample.tail, `${sample.store.name}/${sample.tail}`, idOf(sample)])
    .map((rest) => base.replace(/\/?$/, '/') + rest);
  return [...fromPattern, ...fromLocation].filter((url) => url.startsWith('/') && pattern.regExp.test(url));
}

function exampleOf(location: Directive): string {
  const { text, pattern } = matcherOf(location);
  return pattern ? pattern.example(new Map()).replace(/^\/?/, '/') : text;
}

/** Gives the rule, or the advice to print if there can be none. */
function translate(
  rewrite: Directive,
  server: Server,
  earlier: readonly Rule[],
  requests: readonly SampleRequest[],
  stores: Stores,
): Rule | string {
  if (isRedirect(rewrite)) return `fdfs-edge sends no redirects of a site's own; ${KEEP_NGINX}`;
  const pattern = patternOf(rewrite);
  if (!pattern) return `JavaScript has no pattern that means the same; ${BY_HAND}`;
  // `edge.rewrite` always appends the visitor's query, so `$args` and a final `?` can be dropped.
  const replacement = (rewrite.args[1] ?? '').replace(
    /(?:[?&]|\$is_args)\$(?:args|query_string)\??$|\?$/,
    '',
  );
  const template = withNumberedGroups(replacement, pattern)?.replaceAll(' ', '%20');
  if (template === undefined) return `edge.rewrite has no variables; ${KEEP_NGINX}`;
  const [, path = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(template.replace(/^(?![/$])/, '/'))!;
  if (/(?:token|secret|key|sign|pass)\w*=(?!\$)/i.test(query))
    return `its query may hold a secret, so it is not copied; ${BY_HAND}`;

  const own = requests.filter(({ rewrites }) => rewrites[0] === rewrite);
  if (own.length === 0) return `it was not seen to lead straight to a stored file; ${BY_HAND}`;
  if (own.some(({ rewrites }) => rewrites.length > 1))
    return `its result is rewritten again, and edge.rewrite applies once; ${BY_HAND}`;

  // fdfs-edge rewrites no request that claims to come from another node, so a rule cannot hide a file.
  if (!path.includes('$') && own.some(({ url }) => stores.idAt(url)))
    return `it hides a stored file behind another, which edge.rewrite cannot be trusted to do; ${KEEP_NGINX}`;

  const isRight = (rule: Rule): boolean =>
    requests.every((request) => {
      const first = [...earlier, rule].find(({ regExp }) => regExp.test(request.url));
      if (first !== rule && request.rewrites[0] !== rewrite) return true;
      return first && stores.idAt(fillGroups(first.path, first.regExp.exec(request.url)!)) === request.id;
    });
  const rule = sourcesFor(pattern, rewrite.parent!, server)
    .map((source) => ({
      regExp: new RegExp(source, pattern.regExp.flags),
      source: pattern.ignoresCase ? `(?i)${source}` : source,
      path,
      query,
      from: rewrite,
    }))
    .find((each) => accepts('edge.rewrite', `${each.source} ${each.path}`) && isRight(each));
  return rule ?? `as an edge.rewrite it would take URLs that are not its own; ${BY_HAND}`;
}

/**
 * Two regular expressions to try: the pattern limited to its location, and the same without the locations that
 * send files.
 */
function sourcesFor(pattern: Pattern, block: Directive, server: Server): string[] {
  if (block === server.block) return [pattern.source];
  const { kind, text } = matcherOf(block);
  const isImplied =
    kind === 'prefix' &&
    (text === '/' || pattern.literalPrefixes?.every((prefix) => prefix.startsWith(text)));
  const inside = isImplied ? '' : `(?=${conditionOf(block)})`;
  const outside = server.fileBlocks
    .filter((other) => other !== block && other !== server.block)
    .map((other) => `(?!${conditionOf(other)})`);
  const rest = pattern.literalPrefixes ? pattern.source.slice(1) : `.*?(?:${pattern.source})`;
  return [isImplied ? pattern.source : `^${inside}${rest}`, `^${inside}${outside.join('')}${rest}`];
}

/** Matches, from the start of a path, what the location matches. */
function conditionOf(location: Directive): string {
  const { kind, text, pattern } = matcherOf(location);
  if (pattern) return `.*?(?:${pattern.sourceWithoutGroups})`;
  return escapeRegExp(text) + (kind === 'exact' ? '$' : '');
}
