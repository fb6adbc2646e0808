// Finds the fields and the bytes in a request, wherever a client has put them.
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';
import { Staging } from '../files/staging.js';
import { bytesOf, contentMd5Of, lengthOf, parseUrlencoded, readFields } from '../http/body.js';
import { isMultipart, readParts, type FieldPart, type FilePart } from '../http/multipart.js';
import type { Chunk } from '../resumable/upload.js';
import type { Call } from '../route.js';
import type { Services } from '../services.js';
import { Fields } from './fields.js';

type Parts = AsyncGenerator<FieldPart | FilePart, void>;

type ChunkContent = Omit<Chunk, 'index'> & { readonly filename?: string };

const HASH_FIELDS = ['md5', 'fileMd5', 'chunkMd5', 'sha256', 'fileSha256', 'chunkSha256'];

/** The query, and a body that is a form of either kind or JSON. The query outranks the body. */
export async function fieldsOf({ request, query }: Call): Promise<Fields> {
  const values = parseUrlencoded(query);
  if (!isMultipart(request)) return new Fields(new Map([...(await readFields(request)), ...values]));
  if (await readToFile(readParts(request), values)) throw badRequest('this route takes no file');
  return new Fields(values);
}

/**
 * Gives `use` the fields and the file part of a form, or the query and a raw body. The bytes are valid until it
 * settles. A file part is streamed if `canStream` finds all that it needs in the fields so far. Otherwise it waits
 * on disk for the rest of the form, within the limits of one file and of the spool.
 */
export async function withChunk<T>(
  { request, query }: Call,
  { rules, files }: Services,
  canStream: (fields: Fields) => boolean,
  use: (fields: Fields, content: ChunkContent | undefined) => Promise<T>,
): Promise<T> {
  const values = parseUrlencoded(query);
  const fields = new Fields(values);
  // A raw body may have the file's own type, so even JSON is taken for bytes.
  if (!isMultipart(request)) return use(fields, rawChunk(request, fields));
  if (request.headers['content-md5']) throw badRequest('Content-MD5 is for a raw body; give a form chunkMd5');

  const parts = readParts(request);
  const file = await readToFile(parts, values);
  if (!file) return use(fields, undefined);
  const { filename } = file;
  if (canStream(fields))
    return use(fields, { bytes: asLastPart(file, parts), filename, ...fields.chunkHashes() });

  const staging = new Staging(rules);
  try {
    const content = await staging.add(file.bytes, (size) => files.check({ owner: '', name: '' }, size));
    await readRest(parts, values);
    return await use(fields, { ...content, filename, ...fields.chunkHashes() });
  } finally {
    await staging.close();
  }
}

/** A raw body, with the hashes that its fields or `Content-MD5` claim for it. */
export function rawChunk(request: Request, fields: Fields): ChunkContent {
  const [{ md5: field, sha256 }, header] = [fields.chunkHashes(), contentMd5Of(request)];
  if (field && header && field !== header)
    throw new ExplainedRefusal('hash_mismatch', 'chunkMd5 and Content-MD5 differ');
  return { bytes: bytesOf(request), size: lengthOf(request), md5: field ?? header, sha256 };
}

/** Adds the fields that come before the next file part to `values`, where the first of a name stays. */
async function readToFile(parts: Parts, values: Map<string, string>): Promise<FilePart | undefined> {
  for (let part; (part = (await parts.next()).value);) {
    if (part.kind === 'file') return part;
    if (!values.has(part.name)) values.set(part.name, part.value);
  }
  return undefined;
}

async function readRest(parts: Parts, values: Map<string, string>): Promise<void> {
  if (await readToFile(parts, values)) throw badRequest('a chunk must be the only file in its form');
}

/** The file's bytes. The stream fails, so nothing is stored, if the rest of the form is broken or has a hash. */
async function* asLastPart(file: FilePart, parts: Parts): AsyncIterable<Buffer> {
  yield* file.bytes;
  const late = new Map<string, string>();
  await readRest(parts, late);
  if (HASH_FIELDS.some((name) => late.get(name)))
    throw badRequest('on this route, a hash must come before the file part');
}
