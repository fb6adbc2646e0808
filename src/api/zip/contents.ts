// Finds the files for a zip request. Each gets a permission check, its size and a unique name.
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { isSurelyGone } from '../backend/backend.js';
import { baseName } from '../files/names.js';
import type { Caller } from '../route.js';
import type { Services } from '../services.js';
import type { ZipFile } from './archive.js';
import type { Reservation } from './capacity.js';
import { inOrder } from './in-order.js';
import { Names } from './names.js';
import type { ZipRequest, RequestedFile } from './request.js';

const CHECKS_AT_ONCE = 8;
const PAGE = 1000;
/**
 * After this many of a folder's files, the catalogue is trusted without asking the backend, so that the zip
 * starts soon.
 */
const MAX_CHECKED_IN_FOLDER = 5000;
/** Long ids and names use more memory, so this many characters count as one name. The largest request still fits. */
const CHARACTERS_PER_NAME = 128;
const MAX_MISSING_NAMED = 100;

export interface Contents {
  readonly zipFiles: readonly ZipFile[];
  /** The files of a folder that other tools have deleted, and the paths of the first of them. */
  readonly missing: { count: number; readonly paths: string[] };
}

export async function contentsOf(
  services: Services,
  zipRequest: ZipRequest,
  caller: Caller,
  reservation: Reservation,
  gone: AbortSignal,
): Promise<Contents> {
  if ('files' in zipRequest) {
    const characters = zipRequest.files.reduce((sum, { id, name = '' }) => sum + id.length + name.length, 0);
    reservation.growTo(Math.max(zipRequest.files.length, Math.ceil(characters / CHARACTERS_PER_NAME)));
  }
  const missing: Contents['missing'] = { count: 0, paths: [] };
  const found =
    'files' in zipRequest
      ? listed(services, zipRequest.files, caller)
      : inFolder(services, zipRequest.folder, caller, missing);
  const names = new Names();
  const zipFiles: ZipFile[] = [];
  for await (const { id, name, size } of found) {
    gone.throwIfAborted();
    zipFiles.push({ id, name: names.claim(name), size });
    reservation.growTo(names.count);
  }
  if (zipFiles.length === 0) throw new ExplainedRefusal('not_found', 'you have no files in that folder');
  return { zipFiles, missing };
}

/** After a missing file has broken a folder's zip, this drops all missing files, so that the next zip succeeds. */
export async function forgetMissing(services: Services, zipFiles: readonly ZipFile[]): Promise<void> {
  const checks = inOrder(zipFiles, CHECKS_AT_ONCE, ({ id }) => sizeUnlessGone(services, id));
  for await (const size of checks) void size;
}

function listed(
  { files, backend }: Services,
  requested: readonly RequestedFile[],
  caller: Caller,
): AsyncIterable<ZipFile> {
  return inOrder(requested, CHECKS_AT_ONCE, ({ id, name }) =>
    namingFile(id, async () => {
      const metadata = await files.authorise(caller, id);
      const { size } = await backend.info(id);
      return { id, name: name ?? (await files.nameOf(id, metadata)) ?? baseName(id), size };
    }),
  );
}

/** The zip's top-level directory is the folder itself. */
async function* inFolder(
  services: Services,
  folder: string,
  { owner }: Caller,
  missing: Contents['missing'],
): AsyncIterable<ZipFile> {
  const above = folder.lastIndexOf('/') + 1;
  let count = 0;
  let after: string | undefined;
  do {
    const page = await services.catalogue.list(owner, folder, { after, limit: PAGE });
    const checked = inOrder(page.files, CHECKS_AT_ONCE, async ({ id, path = '', size }) =>
      count++ < MAX_CHECKED_IN_FOLDER
        ? { id, path, size: await namingFile(`${path} (${id})`, () => sizeUnlessGone(services, id)) }
        : { id, path, size },
    );
    for await (const { id, path, size } of checked) {
      if (size !== undefined) yield { id, name: path.slice(above), size };
      else if (++missing.count <= MAX_MISSING_NAMED) missing.paths.push(path);
    }
    after = page.next;
  } while (after !== undefined);
}

/** Also drops a file that is certainly gone from the catalogue. */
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
async function namingFile<T>(file: string, check: () => Promise<T>): Promise<T> {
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
