// Says what a request would meet, for the status page and `fdfs-edge info`. It dials nobody.
import { Authoriser, type Grant } from '../access/authorise.js';
import { antiStealOf, idInUrl, isObject, type AnyId } from '../access/names.js';
import { S3_ID_PREFIX } from '../access/object-id.js';
import { hasHopped, originOf } from '../cluster/fetch/hop.js';
import type { Members } from '../cluster/members.js';
import { mayBeArriving, planFor } from '../cluster/plan.js';
import { groupNamed, ownPortOf, type Config } from '../config/config.js';
import type { FileId } from '../fastdfs/file-id.js';
import { isPacked, trunkFileName } from '../fastdfs/trunk.js';
import { parseTarget } from '../http/target.js';
import { Locator, Miss } from '../store/locator.js';
import { unixSeconds } from '../util/time.js';
import { refusalFor, refusalReply } from './refuse.js';
import { createRewriter } from './rewrite.js';
import { readSizedName } from './sized-name.js';

export interface Explanation {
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

/** What people paste: a URL, a path or a bare id, perhaps with a fragment or spaces around it. */
export function targetIn(pasted: string): string {
  // A request has only ASCII, and an s3: id is no URL: every character of its key counts.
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

  const menu = config.thumbnails && new (await import('../thumbnails/spelling.js')).Menu(config.thumbnails);
  const hasSides = menu?.hasSides(query, id.extension);
  const sized = menu && !hasSides ? readSizedName(id, menu, config) : undefined;
  const find = async (): Promise<string> => {
    const stored = await findFile(id, query, config, members);
    if (!menu || (!hasSides && (!sized || stored.startsWith('200')))) return stored;
    const { width, height } = menu.recipeFor(sized?.wish, query, undefined);
    const original = sized ? await findFile(sized.original, query, config, members) : stored;
    return `a ${width}x${height} thumbnail${sized ? ', unless a slave has this name' : ''}. Its original gets ${original}`;
  };
  const whereabouts = await find().catch(refused);

  const about = { id: describeId(id), path: isObject(id) ? undefined : diskPathOf(id, config) };
  try {
    const grant = new Authoriser(config).authorise(id, query, {}, antiStealOf(id, config), sized?.original);
    const caveat = config.referers ? ' (if edge.referers allows the Referer)' : '';
    return { ...about, token: describeGrant(grant), outcome: whereabouts + caveat };
  } catch (error) {
    const { reason, message } = refusalFor(error);
    const outcome = `${refused(error, id)}. With a good token, ${whereabouts}`;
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

async function findFile(id: AnyId, query: string, config: Config, members: Members): Promise<string> {
  if (isObject(id)) return `a fetch of ${config.s3!.prefix}${id.key} from the bucket ${config.s3!.bucket}`;
  const location = await new Locator(config).locate(id);
  if (location instanceof Miss) return elsewhere(id, query, config, members, location.why);
  location.file.release();

  const { size, linked } = location;
  if (linked || id.size === undefined || size === id.size) return `200: ${size} bytes from this node's disk`;
  const mismatch = `the file has ${size} bytes but its id says ${id.size}`;
  return mayBeArriving(id, members, unixSeconds())
    ? elsewhere(id, query, config, members, mismatch)
    : `200: ${mismatch}; it is served as it is, unless edge.fallback finds a good copy`;
}

function elsewhere(id: FileId, query: string, config: Config, members: Members, whyNotHere: string): string {
  if (hasHopped(query)) return `404: ${whyNotHere}, and redirect= forbids asking another node`;
  const plan = planFor(id, members, config, unixSeconds());
  if (plan.kind === 'stranger' && !members.areKnown) return `503: ${whyNotHere}, and no tracker has answered`;
  if (plan.kind !== 'ask') return `404: ${whyNotHere}; ${plan.why}`;
  const origins = plan.candidates.map(({ http }) =>
    originOf(http[0]!, config.cluster, ownPortOf(config.listen)),
  );
  if (origins.length === 0) return `503: ${whyNotHere}, and no other member is ACTIVE`;
  const verb =
    config.cluster.responseMode === 'redirect' ? 'a redirect to the first that is up of' : 'a fetch from';
  return `${verb} ${origins.join(', then ')}, since ${whyNotHere}`;
}
