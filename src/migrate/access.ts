// Carries over the access rules that fdfs-edge has too: client addresses, trusted proxies and referers.
import type { Config } from '../config/config.js';
import { toAddressLists } from './address-rules.js';
import { refererCheckOf } from './conditions.js';
import { type Directive, enabled, inherited } from './nginx/directive.js';
import { accepts, KEEP_NGINX, type Line, type Plan } from './plan.js';

const RANGES_PER_LINE = 6;
/** A range this wide is bound to include visitors as well as the site's proxies. */
const VERY_WIDE = /\/[0-6]$|\..*\/7$/;

export function carryAccess(blocks: readonly Directive[], site: Config, plan: Plan): void {
  const onConflict = (directive: Directive): void =>
    plan.listAccessRule(
      directive,
      `it is not the rule for every file, thumbnail and server, and fdfs-edge has one for all; ${KEEP_NGINX}`,
    );
  plan.addCommon(blocks, (block) => addressLines(block, plan), onConflict);

  const addressRule = blocks.flatMap((block) => inherited(block, 'deny'))[0];
  if (addressRule && (site.clients?.allow || site.trustedProxies.length > 0)) {
    plan.listAccessRule(
      addressRule,
      'the included file has edge.allow or edge.trusted_proxies, which could let more clients in; merge the two by hand',
    );
  }
  plan.addCommon(
    blocks,
    (block) => proxyLines(block, Boolean(addressRule), plan),
    addressRule ? onConflict : (directive) => plan.note(directive, 'one list of proxies is for all files'),
  );
  plan.addCommon(blocks, (block) => refererLines(block, plan), onConflict);
}

/** Whether a block has a rule of the kinds that `carryAccess` handles, its own or inherited. */
export function checksClients(block: Directive): boolean {
  return inherited(block, 'allow', 'deny').length > 0 || refererCheckOf(block) !== undefined;
}

function addressLines(block: Directive, plan: Plan): Line[] {
  const from = inherited(block, 'allow', 'deny');
  const lists = toAddressLists(
    from.map(({ name, args }) => ({ allows: name === 'allow', clients: args.join(' ') })),
  );
  if (!lists) {
    plan.listAccessRule(
      from[0]!,
      'an address in this list is not valid, or is an IPv6 range that holds ::ffff:0:0; write edge.allow and edge.deny by hand',
    );
    return [];
  }
  const linesOf = (key: Line['key'], ranges: readonly string[] = []): Line[] =>
    Array.from({ length: Math.ceil(ranges.length / RANGES_PER_LINE) }, (_, index) => ({
      key,
      value: ranges.slice(index * RANGES_PER_LINE, (index + 1) * RANGES_PER_LINE).join(', '),
      from,
    }));
  return [...linesOf('edge.allow', lists.allow), ...linesOf('edge.deny', lists.deny)];
}

function proxyLines(block: Directive, decidesAccess: boolean, plan: Plan): Line[] {
  const from = inherited(block, 'set_real_ip_from');
  if (!from[0]) return [];
  const ranges = from.map(({ args }) => (args[0] === 'unix:' ? 'unix' : args.join(' ')));
  const [header] = inherited(block, 'real_ip_header');
  const refuse = (directive: Directive, advice: string): Line[] => {
    if (decidesAccess) plan.listAccessRule(directive, advice);
    else plan.list(directive, advice);
    return [];
  };

  const invalid = from.find((_, index) => !accepts('edge.trusted_proxies', ranges[index]!));
  if (invalid) return refuse(invalid, 'edge.trusted_proxies takes addresses, and no names; set it by hand');
  if (header?.args[0]?.toLowerCase() !== 'x-forwarded-for') {
    const advice = 'fdfs-edge reads only X-Forwarded-For; have the proxies set that';
    // A proxy that sets only X-Real-IP passes on whatever X-Forwarded-For a visitor makes up.
    if (decidesAccess) return refuse(header ?? from[0], `${advice}, and then set edge.trusted_proxies`);
    plan.note(header ?? from[0], advice);
  } else if (decidesAccess && !enabled(block, 'real_ip_recursive')) {
    const difference = 'fdfs-edge skips every trusted address in X-Forwarded-For, as real_ip_recursive does';
    const wide = from.find((_, index) => VERY_WIDE.test(ranges[index]!));
    if (wide) return refuse(wide, `${difference}; set edge.trusted_proxies to the proxies alone`);
    plan.note(from[0], difference);
  }
  return plan.lineFor('edge.trusted_proxies', ranges.join(', '), ...from);
}

function refererLines(block: Directive, plan: Plan): Line[] {
  const check = refererCheckOf(block);
  // Without an `if` the list refuses nobody, and without a list every referer is valid.
  const from = check ? inherited(check.parent!, 'valid_referers') : [];
  if (!from[0]) return [];
  if (!check!.children.some(({ name, args }) => name === 'return' && args[0] === '403'))
    plan.note(check!, 'fdfs-edge answers a refused referer with 403');

  const hosts = from.flatMap((directive) =>
    directive.args.flatMap((entry) => {
      if (entry === 'blocked') {
        plan.note(directive, 'fdfs-edge has no `blocked`, so it refuses a Referer that is not a URL');
        return [];
      }
      const names = entry === 'server_names' ? serverNamesOf(block) : [entry];
      const spelled = names.flatMap((name) => (name.startsWith('.') ? [name.slice(1), `*${name}`] : [name]));
      const plain = spelled.filter(
        (host) => /^(?:\*\.)?[\w.-]+$/.test(host) && accepts('edge.referers', host),
      );
      if (plain.length < spelled.length) {
        plan.list(
          directive,
          'edge.referers has no patterns, ports or paths, so those entries are left out and refused; add their hosts by hand',
        );
      }
      return plain;
    }),
  );
  if (hosts.length > 0) return plan.lineFor('edge.referers', [...new Set(hosts)].join(', '), ...from);
  plan.listAccessRule(from[0], `edge.referers takes only hosts; set it by hand, or ${KEEP_NGINX}`);
  return [];
}

function serverNamesOf(block: Directive): string[] {
  return inherited(block, 'server_name')
    .flatMap(({ args }) => args)
    .filter((name) => name !== '' && name !== '_');
}
