// What nginx adds to a reply, and how fast it sends it.
import type { Config } from '../config/config.js';
import { isDownloadName, isHeader, isHeadersForGet, namesFile } from './conditions.js';
import { childrenNamed, type Directive, enabled, inherited } from './nginx/directive.js';
import { isCatchAll, scriptOf } from './nginx/router.js';
import { bytesIn, secondsIn } from './nginx/units.js';
import { KEEP_NGINX, type Line, type Plan } from './plan.js';
import { hasModule } from './stores.js';

/** fdfs-edge sends these itself. */
const BUILT_IN =
  /^(?:x-content-type-options: nosniff|accept-ranges: bytes|content-disposition: inline|access-control-(?:allow-methods|max-age): .*)$/i;
/** The usual recipe for downloads adds one of these beside `Content-Disposition`. */
const DOWNLOAD_TYPE = /^content-type: application\/(?:octet-stream|x-download|force-download)$/i;
const TEN_YEARS = 315_360_000;

/** A query that gives every download the `Content-Disposition` that nginx did. */
export interface Disposition {
  readonly query: string;
  readonly from: Directive;
}

export function carryResponses(
  blocks: readonly Directive[],
  site: Config,
  plan: Plan,
): Disposition | undefined {
  const onConflict = (directive: Directive): void =>
    plan.list(
      directive,
      `it is not the same for every file and server, and fdfs-edge has one value for all; check the one written, or ${KEEP_NGINX}`,
    );
  // Where the module is in use, a server-wide `root` sends stored files only by accident. Its lack of a header
  // is no conflict.
  const isAccidental = (block: Directive): boolean =>
    blocks.some(hasModule) && !hasModule(block) && (block.name === 'server' || isCatchAll(block));

  const typeLines = (block: Directive): Line[] => defaultTypeLines(block, site, plan);
  for (const reader of [cacheLines, headerLines, charsetLines, rateLines, typeLines]) {
    const read = (block: Directive): Line[] => reader(scopeForGet(block), plan);
    const deciding = blocks.filter((block) => !isAccidental(block) || read(block).length > 0);
    plan.addCommon(deciding, read, onConflict);
  }

  const dispositions = blocks
    .filter((block) => !isAccidental(block) || dispositionOf(block))
    .map(dispositionOf);
  if (dispositions.every((each) => each?.query === dispositions[0]?.query)) return dispositions[0];
  for (const each of dispositions) if (each) onConflict(each.from);
  return undefined;
}

/** The last `if` that holds replaces the location's configuration with its own. */
function scopeForGet(block: Directive): Directive {
  return scriptOf(block).findLast(isHeadersForGet) ?? block;
}

function dispositionOf(block: Directive): Disposition | undefined {
  const always = headersOf(scopeForGet(block));
  // A bare `attname` makes an attachment, and gives way to a name from the visitor.
  const attachment = always.find(
    (header) => isPlainAttachment(header) || (namesFile(header) && /^attachment/i.test(header.args[1]!)),
  );
  if (attachment) return { query: 'attname', from: attachment };
  const preview = [...always, ...scriptOf(block).filter(isDownloadName).flatMap(headersOf)].find(
    (header) => namesFile(header) && /^inline/i.test(header.args[1]!),
  );
  return preview && { query: 'inline=1', from: preview };
}

/** One `add_header` in a block hides all those around it, unless `add_header_inherit` says otherwise. */
export function headersOf(block: Directive): Directive[] {
  const own = childrenNamed(block, 'add_header');
  const mode = inherited(block, 'add_header_inherit')[0]?.args[0] ?? 'on';
  const inherits = mode === 'merge' || (mode === 'on' && own.length === 0);
  // nginx sends no header whose value is empty.
  return [...own.filter(({ args }) => args[1]), ...(inherits && block.parent ? headersOf(block.parent) : [])];
}

function isPlainAttachment(header: Directive): boolean {
  return isHeader(header, 'content-disposition') && /^attachment;?\s*$/i.test(header.args[1]!);
}

function cacheLines(block: Directive, plan: Plan): Line[] {
  const expires = enabled(block, 'expires');
  const lifetime = expires && lifetimeOf(expires.args.join(' '));
  if (expires && !lifetime)
    plan.list(expires, 'edge.cache_control is one fixed value; set it by hand, such as max-age=86400');
  const headers = headersOf(block).filter(
    (header) => isHeader(header, 'cache-control') && !header.args[1]!.includes('$'),
  );
  const values = [...(lifetime ? [lifetime] : []), ...headers.map(({ args }) => args[1]!.trim())];
  const from = lifetime ? [expires, ...headers] : headers;
  return from.length > 0 ? plan.lineFor('edge.cache_control', values.join(', '), ...from) : [];
}

/** The `Cache-Control` that `expires` sends. */
function lifetimeOf(time: string): string | undefined {
  const seconds = time === 'max' ? TEN_YEARS : secondsIn(time.replace(/^[+-]/, ''));
  if (time === 'epoch' || (time.startsWith('-') && seconds)) return 'no-cache';
  return Number.isInteger(seconds) ? `max-age=${seconds}` : undefined;
}

function headerLines(block: Directive, plan: Plan): Line[] {
  const headers = headersOf(block);
  const allowsCredentials = headers.some((header) => isHeader(header, 'access-control-allow-credentials'));
  const origins = headers.filter((header) => isHeader(header, 'access-control-allow-origin'));
  const isAttachment = dispositionOf(block)?.query === 'attname';

  const lines = headers.flatMap((header): Line[] => {
    const [name, value] = [header.args[0]!, header.args[1]!.trim()];
    if (namesFile(header) || BUILT_IN.test(`${name}: ${value}`)) {
      plan.passedOver.add(`add_header ${name} (built in)`);
    } else if (origins.includes(header) || isPlainAttachment(header)) {
      // These have settings of their own.
    } else if (isAttachment && DOWNLOAD_TYPE.test(`${name}: ${value}`)) {
      plan.passedOver.add(`add_header ${name} (an attachment is saved anyway)`);
    } else if (value.includes('$')) {
      const instead = isHeader(header, 'content-disposition') ? 'have links say ?filename=NAME, or ' : '';
      plan.list(header, `fdfs-edge has no variables; ${instead}${KEEP_NGINX}`);
    } else if (!isHeader(header, 'cache-control')) {
      return plan.lineFor(
        'edge.response_header',
        name.includes(':') ? undefined : `${name}: ${value}`,
        header,
      );
    }
    return [];
  });

  // Echoing the origin lets every site in, as `*` does, but browsers refuse `*` to a request with cookies.
  const allowed = origins.map(({ args }) =>
    args[1] === '$http_origin' && !allowsCredentials ? '*' : args[1]!,
  );
  if (!origins[0]) return lines;
  const value = [...new Set(allowed)].join(', ');
  return [
    ...plan.lineFor('edge.cors.origins', value.includes('$') ? undefined : value, ...origins),
    ...lines,
  ];
}

function charsetLines(block: Directive, plan: Plan): Line[] {
  const [charset, source] = [enabled(block, 'charset'), enabled(block, 'source_charset')];
  if (!charset) return [];
  if (source && source.args[0]?.toLowerCase() !== charset.args[0]?.toLowerCase()) {
    plan.list(source, `fdfs-edge converts no file; set edge.charset to the files' own, or ${KEEP_NGINX}`);
    return [];
  }
  return plan.lineFor('edge.charset', charset.args[0], charset);
}

function rateLines(block: Directive, plan: Plan): Line[] {
  const [rate, after] = [enabled(block, 'limit_rate'), enabled(block, 'limit_rate_after')];
  const bytes = rate && bytesIn(rate.args[0] ?? '');
  if (!rate || bytes === 0) return [];
  if (after && bytesIn(after.args[0] ?? '') !== 0)
    plan.list(after, `edge.limit_rate holds from the first byte; ${KEEP_NGINX}`);
  return plan.lineFor('edge.limit_rate', bytes && rate.args[0]!.toUpperCase(), rate);
}

function defaultTypeLines(block: Directive, site: Config, plan: Plan): Line[] {
  const directive = enabled(block, 'default_type');
  const type = directive?.args[0];
  if (!type || type === site.responses.defaultContentType) return [];
  return plan.lineFor('http.default_content_type', type, directive);
}
