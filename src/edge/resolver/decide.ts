// Decides whether to serve, fetch, redirect or refuse a file. `Resolver` acts on the decision, and `info` and the
// status page print it. Nothing here reads a disk, a socket or a clock.
import type { FileRequest, Grant } from '../../access/file-request.js';
import { wasForwarded } from '../../cluster/fetch/peer-request.js';
import type { FetchPlan } from '../../cluster/fetch/route.js';
import { isListedAsDown, type Member, type Members } from '../../cluster/members.js';
import type { Config } from '../../config/config.js';
import { likelyExtensionLength, type FileId } from '../../fastdfs/file-id.js';
import { Refusal } from '../../http/refusal.js';
import type { Client } from '../../http/request.js';
import type { Damage } from '../../store/damage.js';
import { Miss } from '../../store/miss.js';
import { asksAtAnyAge, isInLostStore, mayBeArriving, planFor } from './plan.js';

/** The parts of a request that the decision depends on. */
export type DecisionInput = Pick<FileRequest, 'id' | 'query' | 'need'> & {
  readonly grant: Pick<Grant, 'by'>;
  readonly request: { readonly client: Pick<Client, 'isSecure'> };
};

/** What this node's disk has. */
type LocalResult = Miss | { readonly size: number; readonly damage: Damage | undefined };

export type Decision = {
  /**
   * Set when this node's copy is damaged, and not merely still arriving.
   * If a fetch fails, that copy is served where possible.
   */
  readonly damage?: Damage;
  /** Whether a newer list of members might change the decision. */
  readonly isProvisional?: boolean;
} & (
  | { readonly action: 'serve' }
  /** `why` says why this node's disk will not do. */
  | { readonly action: 'fetch'; readonly why: string; readonly plan: FetchPlan }
  | { readonly action: 'redirect'; readonly why: string; readonly member: Member }
  | { readonly action: 'refuse'; readonly refusal: Refusal }
);

const SERVE: Decision = { action: 'serve' };
const RETRY_SOON = { 'Retry-After': '5' };

/** A miss if the id's store path is known to be unreadable. A real lookup there might hang. */
export function missInLostStore(id: FileId, members: Members): Miss | undefined {
  return isInLostStore(id, members.state) ? new Miss(`store_path${id.storeIndex} cannot be read`) : undefined;
}

/** `now` is in Unix seconds. */
export function decide(
  asked: DecisionInput,
  local: LocalResult,
  members: Members,
  config: Config,
  now: number,
): Decision {
  if (!(local instanceof Miss) && !local.damage) return SERVE;
  const { id } = asked;
  const { damage } = local;

  let decision: Decision;
  if (local instanceof Miss) {
    decision = decideWithoutLocalCopy(
      asked,
      local.why + extensionHint(id, config),
      damage,
      members,
      config,
      now,
    );
  } else if (local.size < (id.size ?? 0) && mayBeArriving(id, members, now)) {
    decision = decideWithoutLocalCopy(
      asked,
      `${damage!.why}, so it is still arriving`,
      undefined,
      members,
      config,
      now,
    );
  } else {
    const looksForBetter = asksAtAnyAge(id, members, config) && !wasForwarded(asked.query);
    const plan = looksForBetter ? planFor(id, members, config, now) : undefined;
    decision =
      plan?.kind === 'ask'
        ? { action: 'fetch', why: damage!.why, plan, damage }
        : { action: 'serve', damage };
  }
  return members.state.starting && !wasForwarded(asked.query)
    ? { ...decision, isProvisional: true }
    : decision;
}

/** `why` says why this node cannot serve the file itself. */
function decideWithoutLocalCopy(
  asked: DecisionInput,
  why: string,
  damage: Damage | undefined,
  members: Members,
  config: Config,
  now: number,
): Decision {
  const { id } = asked;
  const refuse = (reason: Refusal['reason'], more: string, isProvisional = false): Decision => {
    const headers =
      reason === 'no_peer' ? { 'Retry-After': '2' } : reason === 'store_lost' ? RETRY_SOON : undefined;
    return {
      action: 'refuse',
      refusal: new Refusal(reason, `${why}; ${more}`, headers),
      damage,
      isProvisional,
    };
  };
  // Neither a disk that cannot be read nor a damaged slot shows that the file does not exist.
  const absent = damage ? 'damaged' : isInLostStore(id, members.state) ? 'store_lost' : 'not_found';

  if (wasForwarded(asked.query))
    return refuse(absent, 'the request has already come from another node (redirect=)');
  const plan = planFor(id, members, config, now);
  if (plan.kind === 'unknown-member' && !members.areKnown)
    return refuse('no_peer', 'no tracker has yet said who the members are (tracker_server)');
  if (plan.kind !== 'ask') return refuse(absent, plan.why, plan.kind === 'unknown-member');

  const isProvisional = !plan.isOld && !members.sourceOf(id.group, id.source);
  const first = plan.candidates[0];
  if (!first) return refuse('no_peer', `no other member of ${id.group} is ACTIVE`, isProvisional);
  // A redirect to an address that two members share could reach the wrong one.
  if (!mayRedirect(asked, config) || damage || first.sharesAddress)
    return { action: 'fetch', why, plan, damage, isProvisional };
  if (isListedAsDown(first)) return refuse('no_peer', `no other member of ${id.group} is up`, isProvisional);
  return { action: 'redirect', why, member: first, isProvisional };
}

/**
 * Only public and md5 links are redirected.
 * A browser would not send a credential in a header to the other node, and the module cannot check a JWT.
 */
function mayRedirect({ need, grant, request }: DecisionInput, { cluster }: Config): boolean {
  // A visitor on HTTPS is never sent to plain HTTP.
  if (request.client.isSecure && cluster.peerScheme !== 'https') return false;
  return cluster.responseMode === 'redirect' && !need && (grant.by === 'public' || grant.by === 'token');
}

function extensionHint(id: FileId, { urls }: Config): string {
  const length = likelyExtensionLength(id);
  return length === undefined || length === urls.extensionLength
    ? ''
    : ` (if the daemons were built for extensions of ${length} characters, set edge.extension_length = ${length})`;
}
