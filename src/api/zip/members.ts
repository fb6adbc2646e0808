// From an order to the files of its zip: each with the right to it checked, its size, and a name of its own.
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { isSurelyGone } from '../backend/backend.js';
import { baseName } from '../files/names.js';
import type { Caller } from '../route.js';
import type { Services } from '../services.js';
import type { Member } from './archive.js';
import type { Share } from './capacity.js';
import { inOrder } from './in-order.js';
import { Names } from './names.js';
import type { Order, Wish } from './order.js';

const CHECKS_AT_ONCE = 8;
const PAGE = 1000;
/** The catalogue knows a folder's owner and sizes. Past this many, nobody waits to learn that its files still exist. */
const MAX_CHECKED_IN_FOLDER = 5000;
/** Long ids and names take the memory of several usual ones. The longest order is within the limit of a zip. */
const CHARACTERS_PER_NAME = 128;
const MAX_MISSING_NAMED = 100;

export interface Contents {
  readonly members: readonly Member[];
  /** The files of a folder that other tools have deleted, and the paths of the first of them. */
  readonly missing: { count: number; readonly paths: string[] };
}

export async function contentsOf(
  services: Services,
  order: Order,
  caller: Caller,
  share: Share,
  gone: AbortSignal,
): Promise<Contents> {
  if ('files' in order) {
    const characters = order.files.reduce((sum, { id, name = '' }) => sum + id.length + name.length, 0);
    share.growTo(Math.max(order.files.length, Math.ceil(characters / CHARACTERS_PER_NAME)));
  }
  const missing: Contents['missing'] = { count: 0, paths: [] };
  const found =
    'files' in order
      ? listed(services, order.files, caller)
      : inFolder(services, order.folder, caller, missing);
  const names = new Names();
  const members: Member[] = [];
  for await (const { id, name, size } of found) {
    gone.throwIfAborted();
    members.push({ id, name: names.claim(name), size });
    share.growTo(names.count);
  }
  if (members.length === 0) throw new ExplainedRefusal('not_found', 'you have no files in that folder');
  return { members, missing };
}

/** Once one of a folder's unchecked files has broken its zip, this sees to it that none breaks the next. */
export async function forgetMissing(services: Services, members: readonly Member[]): Promise<void> {
  const checks = inOrder(members, CHECKS_AT_ONCE, ({ id }) => sizeUnlessGone(services, id));
  for await (const size of checks) void size;
}

function listed(
  { files, backend }: Services,
  wishes: readonly Wish[],
  caller: Caller,
): AsyncIterable<Member> {
  return inOrder(wishes, CHECKS_AT_ONCE, ({ id, name }) =>
    about(id, async () => {
      const metadata = await files.authorise(caller, id);
      const { size } = await backend.info(id);
      return { id, name: name ?? (await files.nameOf(id, metadata)) ?? baseName(id), size };
    }),
  );
}

/** The folder itself is the top of the zip. */
async function* inFolder(
  services: Services,
  folder: string,
  { owner }: Caller,
  missing: Contents['missing'],
): AsyncIterable<Member> {
  const above = folder.lastIndexOf('/') + 1;
  let count = 0;
  let after: string | undefined;
  do {
    const page = await services.catalogue.list(owner, folder, { after, limit: PAGE });
    const checked = inOrder(page.files, CHECKS_AT_ONCE, async ({ id, path = '', size }) =>
      count++ < MAX_CHECKED_IN_FOLDER
        ? { id, path, size: await about(`${path} (${id})`, () => sizeUnlessGone(services, id)) }
        : { id, path, size },
    );
    for await (const { id, path, size } of checked) {
      if (size !== undefined) yield { id, name: path.slice(above), size };
      else if (++missing.count <= MAX_MISSING_NAMED) missing.paths.push(path);
    }
    after = page.next;
  } while (after !== undefined);
}

/** A file that is surely gone leaves the catalogue. */
async function sizeUnlessGone({ backend, catalogue }: Services, id: string): Promise<number | undefined> {
  try {
    return (await backend.info(id)).size;
  } catch (error) {
    if (!(error instanceof Refusal && error.reason === 'not_found')) throw error;
    if (isSurelyGone(error)) await catalogue.forget(id);
    return undefined;
  }
}

/** Makes a refusal say which of the many files it is about. */
async function about<T>(file: string, check: () => Promise<T>): Promise<T> {
  try {
    return await check();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const { reason, message, headers } = error;
    if (reason === 'not_found') throw new ExplainedRefusal(reason, `${file}: there is no such file`);
    throw new (error instanceof ExplainedRefusal ? ExplainedRefusal : Refusal)(
      reason,
      `${file}: ${message}`,
      headers,
    );
  }
}
