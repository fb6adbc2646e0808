// Turns a request, be it a form or a raw body, into files that are ready to store.
import type { ApiRules } from '../../config/opt-in/api.js';
import type { S3Rules } from '../../config/opt-in/s3.js';
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';
import { parameter } from '../../http/target.js';
import { choiceIn } from '../backend/destination.js';
import { bytesOf, contentMd5Of, lengthOf, parseJsonObject, parseUrlencoded } from '../http/body.js';
import { parseDisposition } from '../http/disposition.js';
import { isMultipart, MAX_OTHER_BYTES, readParts } from '../http/multipart.js';
import type { Call } from '../route.js';
import type { DeclaredFile } from '../stored-file.js';
import type { NewFile } from './files.js';
import { checkMetadata } from './metadata.js';
import { baseName, folderPathOf } from './names.js';
import { refuseChunk } from './refuse-chunk.js';
import { clearStaging, Staging } from './staging.js';

const MAX_FILES = 1000;
const FILE_FIELDS = ['name', 'path', 'md5', 'sha256', 'metadata'] as const;
const FIELDS = [...FILE_FIELDS, 'relativePath', 'bucket', 'keyFolder'] as const;
const ONCE_FOR_ALL: readonly Field[] = ['metadata', 'bucket', 'keyFolder'];
type Field = (typeof FIELDS)[number];

export interface ReceiveOptions {
  readonly owner: string;
  /** Without it, the fields `bucket` and `keyFolder` are ignored. */
  readonly s3?: S3Rules;
  /** Whether a form may have more than one file. */
  readonly takesMany?: boolean;
  /** Whether `relativePath` puts a file in a folder. Otherwise that field is ignored. */
  readonly takesRelativePath?: boolean;
  /** Whether the request may describe itself as a chunk of a file, as an append may. */
  readonly takesChunks?: boolean;
  /** Throws to refuse a file. It is asked before the bytes are read, with what is known by then, and again after. */
  readonly check: (declared: DeclaredFile) => void;
  readonly checkSize: (size: number) => void;
}

/** The files' contents are valid until `use` settles. */
export type Receive = <T>(
  call: Call,
  options: ReceiveOptions,
  use: (files: NewFile[]) => Promise<T>,
) => Promise<T>;

export async function createReceiver(rules: ApiRules): Promise<Receive> {
  await clearStaging(rules);
  return async (call, options, use) => {
    // jQuery File Upload sends chunks this way, and each would be stored as a whole file.
    if (call.request.headers['content-range'] !== undefined)
      throw badRequest(
        'this route takes no Content-Range; send a file in pieces to /api/tus or /upload/chunk',
      );
    if (!options.takesChunks) refuseChunk(call.request, parseUrlencoded(call.query));
    const staging = new Staging(rules);
    try {
      return await use(await (isMultipart(call.request) ? receiveForm : receiveRaw)(call, options, staging));
    } finally {
      await staging.close();
    }
  };
}

async function receiveRaw(
  { request, query }: Call,
  options: ReceiveOptions,
  staging: Staging,
): Promise<NewFile[]> {
  const { filename = '' } = parseDisposition(withType(request.headers['content-disposition'] ?? ''));
  const valueOf = (field: Field): string | undefined => parameter(query, field);
  const declared = withContentMd5(declaredFileOf(options, filename, valueOf), request);
  const size = lengthOf(request);
  options.check(declared);
  options.checkSize(size ?? 0);
  const bytes = bytesOf(request);
  return [
    { declared, content: size === undefined ? await staging.add(bytes, options.checkSize) : { size, bytes } },
  ];
}

/** Nothing is stored until the form has ended, so its fields may come in any order, and a bad part leaves nothing. */
async function receiveForm(
  { request, query }: Call,
  options: ReceiveOptions,
  staging: Staging,
): Promise<NewFile[]> {
  if (request.headers['content-md5'] !== undefined)
    throw badRequest('Content-MD5 is for a raw body; give a form one md5 field for each file');
  const maxFiles = options.takesMany ? MAX_FILES : 1;
  // The form's largest file has at least this many bytes.
  options.checkSize(((lengthOf(request) ?? 0) - MAX_OTHER_BYTES) / maxFiles);
  const fields = new Map<string, string[]>(FIELDS.map((field) => [field, []]));
  const parts: { filename: string; content: NewFile['content'] }[] = [];
  const valuesOf = (field: Field): (string | undefined)[] =>
    fields.get(field)!.length > 0 ? fields.get(field)! : [parameter(query, field)];
  const firstValues = parseUrlencoded(query);
  const checkWhole = (): void => (options.takesChunks ? undefined : refuseChunk(request, firstValues));

  for await (const part of readParts(request)) {
    if (part.kind === 'field') {
      if (!firstValues.has(part.name)) firstValues.set(part.name, part.value);
      fields.get(part.name)?.push(part.value);
      continue;
    }
    if (parts.length === 0) checkWhole();
    if (!/^files?(?:\[\d*\])?$/.test(part.name)) throw badRequest('each file must be in a part named "file"');
    if (parts.length === maxFiles)
      throw new ExplainedRefusal('too_large', `this form may have at most ${maxFiles} files`);
    options.check({ owner: options.owner, name: valuesOf('name')[parts.length] || part.filename });
    const content = await staging.add(part.bytes, options.checkSize);
    // A browser sends this for a file input that was left empty.
    if (part.filename !== '' || content.size > 0) parts.push({ filename: part.filename, content });
  }
  checkWhole();
  if (parts.length === 0) throw badRequest('the form has no part named "file" that has a filename');

  return parts.map(({ filename, content }, index) => {
    const declared = declaredFileOf(options, filename, (field) =>
      valueFor(field, valuesOf(field), index, parts.length),
    );
    options.check(declared);
    return { declared, content };
  });
}

/** The nth value goes with the nth file. Metadata, a folder or a place in S3 can also be given once for all. */
function valueFor(
  field: Field,
  values: (string | undefined)[],
  index: number,
  files: number,
): string | undefined {
  if (values.length === files) return values[index];
  if (values.length === 1 && appliesToAll(field, values[0])) return values[0];
  throw badRequest(`the form has ${files} files but ${values.length} of the field ${field}`);
}

function appliesToAll(field: Field, value: string | undefined): boolean {
  if (field === 'relativePath') value = pathIn(value);
  const isPath = field === 'path' || field === 'relativePath';
  return !value || ONCE_FOR_ALL.includes(field) || (isPath && value.endsWith('/'));
}

/** Clients also send `/docs/a.txt`, `./docs/a.txt` and `docs\a.txt`, and earlier releases stored those files. */
function pathIn(relativePath: string | undefined, name?: string): string | undefined {
  return folderPathOf(relativePath?.replaceAll('\\', '/').replace(/^\.?\//, ''), name);
}

function declaredFileOf(
  { owner, s3, takesRelativePath }: ReceiveOptions,
  filename: string,
  valueOf: (field: Field) => string | undefined,
): DeclaredFile {
  const [given, path, md5, sha256, metadata] = FILE_FIELDS.map((field) => valueOf(field) || undefined);
  const relativePath = takesRelativePath && !path ? valueOf('relativePath') : undefined;
  const name = baseName(given ?? (filename || (path ?? pathIn(relativePath) ?? '')));
  const place = path ?? pathIn(relativePath, name);
  return {
    ...choiceIn(valueOf, s3),
    owner,
    name,
    path: place?.endsWith('/') ? place + name : place,
    md5: md5?.toLowerCase(),
    sha256: sha256?.toLowerCase(),
    metadata: metadata === undefined ? undefined : checkMetadata(parseJsonObject(metadata, 'metadata')),
  };
}

function withContentMd5(declared: DeclaredFile, request: Request): DeclaredFile {
  const md5 = contentMd5Of(request);
  if (md5 === undefined) return declared;
  if (declared.md5 !== undefined && declared.md5 !== md5)
    throw new ExplainedRefusal('hash_mismatch', 'md5 and Content-MD5 differ');
  return { ...declared, md5 };
}

/** Clients often leave out the `attachment;`. */
function withType(disposition: string): string {
  return `attachment; ${disposition}`;
}
