// Explains how a request would be answered, for the status page and `fdfs-edge info`. It contacts no other server.
import { Authoriser } from '../access/authorise.js';
import type { Grant } from '../access/file-request.js';
import { antiStealOf, idInUrl, isObject, type AnyId } from '../access/names.js';
import { locateObject, S3_ID_PREFIX } from '../access/object-id.js';
import { daemonRouteName } from '../cluster/fetch/daemon-route.js';
import { originsOf } from '../cluster/fetch/peer-request.js';
import type { Member, Members } from '../cluster/members.js';
import { groupNamed, ownPortOf, type Config } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import { isPacked, trunkFileName } from '../fastdfs/trunk.js';
import { parseTarget } from '../http/target.js';
import { DiskLookup } from '../store/disk-lookup.js';
import { Miss } from '../store/miss.js';
import { unixSeconds } from '../util/time.js';
import { refusalFor, refusalReply } from './refuse.js';
import { decide, missInLostStore, type DecisionInput } from './resolver/decide.js';
import { readSizedName } from './resolver/sized-name.js';
import { createRewriter } from './rewrite.js';

interface Explanation {
  readonly id?: ReturnType<typeof describeId>;
  /** Where the file would be on this node. */
  readonly path?: string;
  readonly token?: string;
  readonly outcome: string;
}

/** An id's fields, for people. */
export function describeId(id: AnyId): Record<string, string | number | null> {
  if (isObject(id)) return { id: id.text, kind: 'S3 object' };
  return {
    id: id.text,
    group: id.group,
    kind: id.kind,
    source: id.source,
    created: new Date(id.createdAt * 1000).toISOString(),
    size: id.size ?? null,
    crc32: id.size === undefined ? null : id.crc32.toString(16).padStart(8, '0'),
    storeIndex: id.storeIndex,
    ...(id.slot && { trunkFile: trunkFileName(id.slot), trunkOffset: id.slot.offset }),
  };
}

/** The request target for pasted text: a URL, a path or a bare id, perhaps with a fragment or spaces around it. */
export function targetIn(pasted: string): string {
  // A target must be ASCII. An s3: id is not a URL, so all of its key is encoded, even `?` and `#`.
  const text = pasted.trim();
  return text.startsWith(S3_ID_PREFIX)
    ? `/s3/${encodeURIComponent(text.slice(S3_ID_PREFIX.length))}`
    : text.replace(/#.*/s, '').replace(/[^\0-\x7f]+/g, encodeURIComponent);
}

export async function explain(pasted: string, config: Config, members: Members): Promise<Explanation> {
  const refused = (error: unknown, id?: AnyId): string => {
    const refusal = refusalFor(error);
    return `${refusalReply(refusal, id && antiStealOf(id, config), config.responses).status}: ${refusal.message}`;
  };

  let id: AnyId, query: string;
  try {
    const link = createRewriter(config)?.(targetIn(pasted)) ?? targetIn(pasted);
    const target = parseTarget(link);
    [id, query] = [idInUrl(target.path, link, config), target.query];
  } catch (error) {
    return { outcome: refused(error) };
  }

  const policy =
    config.thumbnails && new (await import('../thumbnails/size-policy.js')).SizePolicy(config.thumbnails);
  const sized =
    policy && !policy.hasSides(query, id.extension) ? readSizedName(id, policy, config) : undefined;
  const request = {
    client: { isSecure: config.listen.some((address) => 'tls' in address) && /^\s*https:/i.test(pasted) },
  };
  const find = async (grant: DecisionInput['grant']): Promise<string> => {
    const outcomeOf = (file: AnyId, need?: DecisionInput['need']): Promise<string> =>
      describeOutcome(file, { query, grant, need, request }, config, members);
    if (!policy || (!sized && !policy.isInQuery(query, id.extension))) return outcomeOf(id);
    const stored = await outcomeOf(id, 'answer');
    if (sized && stored.startsWith('200')) return stored;
    const { width, height, format } = policy.optionsFor(sized?.thumbnail, query, undefined);
    const original = sized ? await outcomeOf(sized.original, 'input') : stored;
    const made = width || height ? `a ${width}x${height} thumbnail` : `a conversion to ${format}`;
    return `${made}${sized ? ', unless a slave has this name' : ''}. Its original gets ${original}`;
  };

  const about = { id: describeId(id), path: isObject(id) ? undefined : diskPathOf(id, config) };
  try {
    const grant = new Authoriser(config).authorise(id, query, {}, antiStealOf(id, config), sized?.original);
    const caveat = config.referers ? ' (if edge.referers allows the Referer)' : '';
    return { ...about, token: describeGrant(grant), outcome: (await find(grant).catch(refused)) + caveat };
  } catch (error) {
    const { reason, message } = refusalFor(error);
    const outcome = `${refused(error, id)}. With a good token, ${await find({ by: 'token' }).catch(refused)}`;
    return { ...about, token: `${reason.replace('token_', '')}: ${message}`, outcome };
  }
}

function diskPathOf(id: FileId, config: Config): string | undefined {
  const storePath = groupNamed(config, id.group)?.storePaths[id.storeIndex];
  return storePath && `${storePath}/data/${id.directory}/${isPacked(id) ? trunkFileName(id.slot) : id.name}`;
}

function describeGrant({ by, expiresAt }: Grant): string {
  if (by === 'public') return 'not needed';
  return expiresAt === Infinity
    ? 'valid, and never expires'
    : `valid for ${expiresAt - unixSeconds()} s more`;
}

/** The resolver's decision, in words. */
async function describeOutcome(
  id: AnyId,
  input: Omit<DecisionInput, 'id'>,
  config: Config,
  members: Members,
): Promise<string> {
  if (isObject(id)) {
    const { bucket, key } = locateObject(id.key, config.s3!);
    return `a fetch of ${config.s3!.prefix}${key} from the bucket ${bucket}`;
  }
  const lost = missInLostStore(id, members);
  const local = lost ?? (await new DiskLookup(config).open(id));
  if (!(local instanceof Miss)) local.release();
  const decision = decide({ ...input, id }, local, members, config, unixSeconds());

  const nameOf = (member: Member): string =>
    originsOf(member, config.cluster, ownPortOf(config.listen))[0] ?? daemonRouteName(member.daemon);
  const lastResort = lost ? '; the disk is still tried last' : '';
  switch (decision.action) {
    case 'serve':
      return decision.damage
        ? `200: ${decision.damage.why}; it is served as it is, and not for caching`
        : `200: ${(local as Exclude<typeof local, Miss>).size} bytes from this node's disk`;
    case 'fetch': {
      const otherwise =
        decision.damage && !(local instanceof Miss) ? '; with no good copy, it is served as it is' : '';
      return `a fetch from ${decision.plan.candidates.map(nameOf).join(', then ')}, since ${decision.why}${otherwise}${lastResort}`;
    }
    case 'redirect':
      return `302: a redirect to ${nameOf(decision.member)}, since ${decision.why}`;
    case 'refuse':
      return `${decision.refusal.status}: ${decision.refusal.message}${lastResort}`;
  }
}
