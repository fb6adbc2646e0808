// From an order to the files of its zip: each with the right to it checked, its size, and a name of its own.
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { NAME_KEY } from '../files/metadata.js';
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

export async function membersOf(
  services: Services,
  order: Order,
  caller: Caller,
  share: Share,
  gone: AbortSignal,
): Promise<Member[]> {
  if ('files' in order) share.growTo(order.files.length);
  const found =
    'files' in order ? listed(services, order.files, caller) : inFolder(services, order.folder, caller);
  const names = new Names();
  const members: Member[] = [];
  for await (const { id, name, size } of found) {
    gone.throwIfAborted();
    members.push({ id, name: names.claim(name), size });
    share.growTo(names.count);
  }
  if (members.length === 0) throw new ExplainedRefusal('not_found', 'you have no files in that folder');
  return members;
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
      return { id, name: name ?? metadata.get(NAME_KEY) ?? baseName(id), size };
    }),
  );
}

/** The folder itself is the top of the zip. */
async function* inFolder(
  { catalogue, backend }: Services,
  folder: string,
  { owner }: Caller,
): AsyncIterable<Member> {
  const above = folder.lastIndexOf('/') + 1;
  let count = 0;
  let after: string | undefined;
  do {
    const page = await catalogue.list(owner, folder, { after, limit: PAGE });
    yield* inOrder(page.files, CHECKS_AT_ONCE, async ({ id, path, size }) => {
      if (count++ < MAX_CHECKED_IN_FOLDER)
        ({ size } = await about(`${path} (${id})`, () => backend.info(id)));
      return { id, name: path!.slice(above), size };
    });
    after = page.next;
  } while (after !== undefined);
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
