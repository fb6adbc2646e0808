// Turns locations with `image_filter resize` or `crop` into thumbnail settings and `edge.rewrite` lines.
// As with other rewrites, a location is carried over only if sample URLs then lead to the files that nginx resizes.
import type { Config } from '../../config/config.js';
import { NO_EFFECT } from '../directives.js';
import { childrenNamed, descendantsOf, type Directive } from '../nginx/directive.js';
import { matcherOf, route } from '../nginx/router.js';
import { KEEP_NGINX, type Plan } from '../plan.js';
import type { Disposition } from '../responses.js';
import { fileUrlsOf, type Server } from '../servers.js';
import { hasModule, type Stores } from '../stores.js';
import { ruleFor, tracedRequestsOf } from './rule.js';
import { addSettings, aliasOf, parameterOf, type Resizer } from './settings.js';
import { filled } from './trace.js';

const TABLE = 'the table in docs/thumbnails.md#urls-that-are-already-published';
const BY_HAND = `take an edge.rewrite from ${TABLE}, or ${KEEP_NGINX}`;
const STOCK_OPTION = /^image_filter_(?:buffer|interlace|jpeg_quality|sharpen|transparency|webp_quality)$/;
const TRACED = /^(?:image_filter|set|if|rewrite|break|try_files|proxy_pass)$/;
/** `carryAccess` and `DirectiveReview` see to these. */
const HANDLED_ELSEWHERE = /^(?:allow|deny|valid_referers|expires|add_header|access_log|default_type)$/;

/**
 * Gives the `image_filter` directives that became settings, and their locations. Call it before other rewrites
 * are added.
 */
export function carryImageFilters(
  servers: readonly Server[],
  stores: Stores,
  site: Config,
  plan: Plan,
  disposition?: Disposition,
): Set<Directive> {
  const resizers: Resizer[] = [];
  for (const server of servers) {
    for (const location of server.locations) {
      const filter = childrenNamed(location, 'image_filter').at(-1);
      if (!filter || filter.args[0] === 'off') continue;
      const resizer = whyNotCarried(filter, server, site) ?? translate(filter, server, stores, resizers);
      if (typeof resizer === 'string') plan.list(filter, `${resizer}; ${BY_HAND}`);
      else resizers.push(resizer);
    }
    const script = descendantsOf(server.block).find(({ name }) =>
      /^(?:content|rewrite|access)_by_lua/.test(name),
    );
    if (script) plan.note(script, `migrate cannot tell what Lua does. If it makes thumbnails, see ${TABLE}`);
  }
  if (resizers.length > 0) addSettings(resizers, plan, disposition);
  return new Set(
    resizers.flatMap(({ filter }) => [filter.parent!, ...childrenNamed(filter.parent!, 'image_filter')]),
  );
}

function whyNotCarried(filter: Directive, server: Server, site: Config): string | undefined {
  const location = filter.parent!;
  const other = childrenNamed(location, 'image_filter').find(
    ({ args }) => args.length !== 3 || !/^(?:resize|crop)$/.test(args[0]!),
  );
  if (other) return 'only resize and crop can be carried over';

  // The other directives of a location with the module are handled elsewhere, as for any stored file.
  const unknown = location.children.find(({ name }) =>
    name.startsWith('image_filter_')
      ? !STOCK_OPTION.test(name)
      : !hasModule(location) && ![TRACED, HANDLED_ELSEWHERE, NO_EFFECT].some((known) => known.test(name)),
  );
  if (unknown) return `its location also has ${unknown.name}`;
  const skipsToken = !hasModule(location) && site.groups.some(({ antiSteal }) => antiSteal);
  if (skipsToken) return "nginx asks for no token here, and fdfs-edge would ask for the original's";
  const isNested = location.parent !== server.block && matcherOf(location).kind !== 'regex';
  return isNested ? 'its location is a prefix inside another' : undefined;
}

/** Gives what the location does, or the reason why it cannot be carried over. */
function translate(
  filter: Directive,
  server: Server,
  stores: Stores,
  earlier: readonly Resizer[],
): Resizer | string {
  const requests = tracedRequestsOf(filter, server, stores);
  const [first] = requests;
  if (!first) return 'it was not seen to take a stored file and two sizes from the URL';
  const { trace } = first;
  const isSide = (side: string): boolean =>
    /^(?:[1-9]\d*|-|\$\{arg_\w+\})$/.test(side) ||
    (/^\$\{\d+\}$/.test(side) && /^(?:\d*|-)$/.test(filled(side, trace)));
  if (!trace.sides.every(isSide) || trace.sides.every((side) => side === '-'))
    return 'its sizes are not plain numbers';

  const fit = filter.args[0] === 'crop' ? 'crop' : 'inside';
  const isOwnUrl = requests.every(({ url, id }) => stores.idAt(url) === id);
  if (isOwnUrl && !trace.sides.every((side) => side === '-' || parameterOf(side)))
    return 'it hides stored files behind their thumbnails, which edge.rewrite cannot be trusted to do';
  const rule = isOwnUrl ? undefined : ruleFor(filter.parent!, requests, stores);
  const resizer: Resizer = { filter, fit, sides: rule?.sides ?? trace.sides, rule };

  if (!isOwnUrl && !rule) return 'no one edge.rewrite leads to the same files';
  const takesOthers = fileUrlsOf(server).some(
    (url) => rule?.regExp.test(url) && route(server.block, url).block !== filter.parent,
  );
  const isTaken = earlier.some(
    (other) =>
      requests.some(({ url }) => other.rule?.regExp.test(url)) &&
      (other.rule?.source !== rule?.source ||
        other.fit !== fit ||
        other.sides.join() !== resizer.sides.join()),
  );
  if (takesOthers || isTaken) return "its URLs and another location's cannot be told apart";
  const disagrees = earlier.some(
    (other) =>
      (!rule && !other.rule && other.fit !== fit) ||
      other.sides.some(
        (side, at) => new Set([side, resizer.sides[at]!].map(aliasOf).filter(Boolean)).size > 1,
      ),
  );
  return disagrees ? 'another location reads the query differently' : resizer;
}
