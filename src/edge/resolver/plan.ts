// Decides whether to ask other members for a file that is not on this node, and in which order.
import type { FetchPlan } from '../../cluster/fetch/route.js';
import { isListedAsDown, type Member, type Members } from '../../cluster/members.js';
import type { NodeState } from '../../cluster/node-state.js';
import { groupNamed, type Config } from '../../config/config.js';
import type { StorageState } from '../../fastdfs/client/tracker.js';
import type { FileId } from '../../fastdfs/file-id.js';

type Plan =
  | (FetchPlan & { readonly kind: 'ask' })
  /** `why` completes the sentence that says the file is not here. */
  | { readonly kind: 'absent'; readonly why: string }
  /** The id names a source or a group that is not in the list of members. It may only just have joined. */
  | { readonly kind: 'unknown-member'; readonly why: string };

const CATCHING_UP: readonly (StorageState | undefined)[] = ['INIT', 'WAIT_SYNC', 'SYNCING', 'RECOVERY'];

function isOlderThanSyncDelay(id: FileId, members: Members, now: number): boolean {
  // A slave's id has the time of its master, and it may have been uploaded at any time since.
  return id.kind !== 'slave' && now - id.createdAt > members.syncDelaySeconds;
}

/** Whether replication may still be writing a local file that is shorter than its id says. */
export function mayBeArriving(id: FileId, members: Members, now: number): boolean {
  return !members.isSelf(id.group, id.source) && !isOlderThanSyncDelay(id, members, now);
}

/** Whether a file that is missing here may be elsewhere, whatever its age and source. */
export function asksAtAnyAge(id: FileId, members: Members, config: Config): boolean {
  return (
    config.cluster.fallback === 'always' ||
    CATCHING_UP.includes(members.self(id.group)?.state) ||
    isInLostStore(id, members.state)
  );
}

export function isInLostStore({ group, storeIndex }: FileId, state: NodeState): boolean {
  return state.health.stores.some(
    (store) => store.problem !== undefined && store.index === storeIndex && store.group === group,
  );
}

export function planFor(id: FileId, members: Members, config: Config, now: number): Plan {
  const isOwnGroup = groupNamed(config, id.group) !== undefined;
  const isOld = isOlderThanSyncDelay(id, members, now);
  const everywhere = asksAtAnyAge(id, members, config);
  const listed = members.sourceOf(id.group, id.source);

  if (isOwnGroup && !everywhere) {
    if (members.isSelf(id.group, id.source)) return { kind: 'absent', why: 'this node is its source' };
    if (isOld) {
      const why = `it is ${now - id.createdAt} s old, past the sync delay of ${members.syncDelaySeconds} s (edge.fallback = always would ask the group)`;
      return { kind: 'absent', why };
    }
    if (!listed) {
      const name = typeof id.source === 'number' ? `storage id ${id.source}` : id.source;
      return {
        kind: 'unknown-member',
        why: `its source, ${name}, is no member of ${id.group} (tracker_server, edge.peers, edge.address_map)`,
      };
    }
  }

  const source = listed?.isSelf ? undefined : listed;
  const replicas = members
    .of(id.group)
    .filter((member) => member.isReplica && !member.isSelf && member.key !== source?.key);
  // Each file starts at its own replica, which spreads the load and keeps their caches apart.
  const first = id.crc32 % (replicas.length || 1);
  const candidates = [...replicas.slice(first), ...replicas.slice(0, first)];
  if (source) candidates.splice(isListedAsDown(source) ? candidates.length : 0, 0, source);
  if (candidates.length === 0 && members.of(id.group).every(({ isSelf }) => isSelf)) {
    return {
      kind: isOwnGroup && members.areKnown ? 'absent' : 'unknown-member',
      why: `no other member of ${id.group} is known`,
    };
  }
  // If this node is a recent file's source but cannot read it, a miss elsewhere may only be sync lag.
  const isOutOfReach = listed?.isSelf && (!isOwnGroup || isInLostStore(id, members.state));
  // An address that two members share does not say which of them is the source.
  const isAmbiguous = typeof id.source === 'string' && source?.sharesAddress;
  const missingIf =
    isOutOfReach && !isOld ? 'source' : missingRuleFor(isAmbiguous ? undefined : source, isOld, everywhere);
  return { kind: 'ask', source, candidates, missingIf, isOld };
}

function missingRuleFor(
  source: Member | undefined,
  isOld: boolean,
  everywhere: boolean,
): FetchPlan['missingIf'] {
  // A source that is refilling its disk may lack what it once had.
  if (everywhere || CATCHING_UP.includes(source?.state)) return 'all';
  if (isOld) return 'any';
  return source ? 'source' : 'all';
}
