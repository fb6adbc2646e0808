// What a client asks to have zipped.
import { badRequest } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';
import { MAX_PATH_BYTES, parseFolder } from '../files/names.js';
import { readJson } from '../http/body.js';
import { MAX_NAMES_IN_ZIP } from './capacity.js';

export interface RequestedFile {
  readonly id: string;
  /** Its path in the zip. Absent means the name that it was uploaded under. */
  readonly name?: string;
}

/** `name` is that of the zip itself. */
export type ZipRequest = { readonly name?: string } & (
  { readonly files: readonly RequestedFile[] } | { readonly folder: string }
);

/** Room for a list of 100,000 files. */
const MAX_BODY_BYTES = 16 * 1024 * 1024;
/** Room for an object, an id and a name for each file of the largest zip. */
const MAX_VALUES = 3 * MAX_NAMES_IN_ZIP + 100;
/** An S3 key has up to 1,024 bytes. */
const ID = /^[^\p{Cc}]{1,1100}$/u;

export async function readZipRequest(request: Request): Promise<ZipRequest> {
  const body = await readJson(request, MAX_BODY_BYTES, MAX_VALUES);
  // Serialisers of typed languages write null for a field that is not set.
  const [files, folder] = [body.files ?? undefined, body.folder ?? undefined];
  const name = nameIn(body.name, 'name');
  if ((files === undefined) === (folder === undefined)) throw badRequest('give either files or folder');
  if (folder !== undefined) return { name, folder: folderIn(folder) };
  if (!Array.isArray(files) || files.length === 0)
    throw badRequest('files must be a list with at least one file');
  return { name, files: files.map(requestedFileIn) };
}

function folderIn(value: unknown): string {
  if (typeof value !== 'string') throw badRequest('folder must be text');
  return parseFolder(value);
}

function requestedFileIn(value: unknown, index: number): RequestedFile {
  const { id, name } = (value ?? {}) as Record<string, unknown>;
  if (typeof id !== 'string' || !ID.test(id)) throw badRequest(`files[${index}].id must be a file id`);
  return { id, name: nameIn(name, `files[${index}].name`) };
}

function nameIn(value: unknown, what: string): string | undefined {
  const name = value ?? '';
  if (typeof name !== 'string' || Buffer.byteLength(name) > MAX_PATH_BYTES)
    throw badRequest(`${what} must be text of at most ${MAX_PATH_BYTES} bytes`);
  return name || undefined;
}
