// One level of an owner's files, as a file manager shows it: a folder's own files, and the names of its subfolders.
import { MAX_PATH_BYTES } from '../files/names.js';
import type { FolderPage } from '../services.js';
import type { StoredFile } from '../stored-file.js';
import { digestOf, type Entry, type State } from './state.js';

/** A cursor is a path, or a name and a digest. */
export const MAX_CURSOR_BYTES = MAX_PATH_BYTES + 64;
const LAST_CHARACTER = '\u{10ffff}';
/** Only the first entry of each subfolder is used, so long reads would mostly be wasted. */
const BATCH_SIZE = 25;

export const pathlessOf = (owner: string): string => `pathless/${digestOf(owner)}/`;

/** Files that have no path may share a name. No name has a control character, so they sort by name. */
export const pathlessAt = (owner: string, { name, id }: StoredFile): string =>
  `${pathlessOf(owner)}${name}\x01${digestOf(id)}`;

/**
 * Lists the entries under all of `prefixes` as one folder, whose path is `inside`: empty, or ending in a slash.
 * It costs a read for each subfolder, however many files those hold.
 */
export async function listLevel(
  state: State,
  prefixes: readonly string[],
  inside: string,
  { after, limit }: { after: string; limit: number },
): Promise<FolderPage> {
  const lists = prefixes.map((prefix) => childrenOf(state, prefix, inside, after, limit + 1));
  const children = (await Promise.all(lists))
    .flat()
    .sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  const page = children.slice(0, limit);
  return {
    folders: page.filter(([key]) => isFolder(key)).map(([key]) => key.slice(0, -1)),
    files: page.filter(([key]) => !isFolder(key)).map(([, value]) => JSON.parse(value) as StoredFile),
    ...(children.length > limit && { next: page.at(-1)![0] }),
  };
}

/** At least `count` children, if there are that many. Keys are whole paths, and a subfolder's ends in a slash. */
async function childrenOf(
  state: State,
  prefix: string,
  inside: string,
  after: string,
  count: number,
): Promise<Entry[]> {
  const children: Entry[] = [];
  while (children.length < count) {
    const from = isFolder(after) && after !== inside ? pastAllIn(after) : after;
    const batch = await state.range(prefix + inside, from.slice(inside.length), BATCH_SIZE);
    for (const [rest, value] of batch) {
      const key = inside + rest.replace(/\/.*/s, '/');
      if (key !== after) children.push([(after = key), value]);
    }
    if (batch.length < BATCH_SIZE) break;
  }
  return children;
}

const isFolder = (key: string): boolean => key.endsWith('/');

/** Sorts after every path in `folder`, by being longer than any can be, and before every later path. */
function pastAllIn(folder: string): string {
  const room = Math.max(0, MAX_PATH_BYTES - Buffer.byteLength(folder));
  return folder + LAST_CHARACTER.repeat(Math.floor(room / Buffer.byteLength(LAST_CHARACTER)) + 1);
}
