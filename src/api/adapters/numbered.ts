// Libraries that post chunks numbered from 0 with their count, and make no test and no merge call of their own.
// They differ only in the names of their fields.
import { randomUUID } from 'node:crypto';
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { folderPathOf } from '../files/names.js';
import { refuseChunk } from '../files/refuse-chunk.js';
import type { UploadKey } from '../resumable/upload.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import type { Fields } from './fields.js';
import { fitsEvenLayout } from './layout.js';
import { fieldsOf, withChunk } from './read-request.js';
import { ChunkedUpload, hashOf, mergeAndCancelRoutes, wantsToPoll } from './chunked-upload.js';

/** One library's names for its fields. */
interface LibraryFields {
  /** Its routes are under `/upload/` and this name. */
  readonly library: string;
  readonly index: string;
  readonly count: string;
  /** The size of the whole file. */
  readonly size: string;
  /** Any of them tells a file from others of its name and size. */
  readonly idFields: readonly string[];
  /** Part of an upload's identity, but not enough to tell two files apart. */
  readonly serial?: string;
  /** One of `idFields` that is enough by itself to name the upload in a merge or a cancel. */
  readonly uuid?: string;
  /** All that the library sends, which it does before the file. */
  readonly sends: readonly string[];
  /** It sends one chunk after another, so its chunks are accepted without any of `idFields`. */
  readonly isSequential?: true;
}

const LIBRARIES: readonly LibraryFields[] = [
  {
    library: 'webuploader',
    index: 'chunk',
    count: 'chunks',
    size: 'size',
    idFields: ['guid', 'lastModifiedDate'],
    serial: 'id',
    sends: ['id', 'name', 'lastModifiedDate', 'size'],
  },
  {
    library: 'plupload',
    index: 'chunk',
    count: 'chunks',
    size: 'size',
    idFields: ['guid'],
    uuid: 'guid',
    sends: ['name', 'chunk', 'chunks'],
    isSequential: true,
  },
  {
    library: 'dropzone',
    index: 'dzchunkindex',
    count: 'dztotalchunkcount',
    size: 'dztotalfilesize',
    idFields: ['dzuuid'],
    uuid: 'dzuuid',
    sends: ['dzuuid', 'dzchunkindex', 'dztotalfilesize', 'dztotalchunkcount'],
  },
];

export function numberedRoutes(services: Services): Route[] {
  return LIBRARIES.flatMap((names) => routesOf(services, names));
}

function routesOf(services: Services, names: LibraryFields): Route[] {
  const { library, idFields, serial, uuid } = names;
  const isWeak = (fields: Fields): boolean =>
    !hashOf(fields.hashes()) && !idFields.some((field) => fields.isDistinctive(field));

  function aliasOf(fields: Fields, owner: string): UploadKey | undefined {
    const id = uuid && fields.text(uuid);
    return id ? services.uploads.keyOf(owner, library, id) : undefined;
  }

  function uploadOf(fields: Fields, { owner }: Caller, filename?: string): ChunkedUpload {
    const size = fields.integer(names.size);
    // A file that fits in one chunk may come with no count, and plupload counts an empty one as 0.
    const chunkCount =
      fields.integer(names.count, 0, size === undefined ? undefined : Math.max(size, 1)) || 1;
    const name = fields.text('name') ?? (filename || fields.requiredText('name'));
    const path = folderPathOf(fields.text('relativePath'));
    const hashes = fields.hashes();
    const hash = hashOf(hashes);
    if (chunkCount > 1 && !hash && !idFields.some((field) => fields.text(field)) && !names.isSequential)
      throw badRequest(`chunks need md5, ${idFields.join(' or ')}`);

    const stated = (serial ? [serial, ...idFields] : idFields).map((field) => fields.text(field));
    // A whole file with no id gets a random one, so that it never shares an upload with another of its name.
    const own = chunkCount === 1 && !stated.some(Boolean) ? [randomUUID()] : stated;
    const identity = [library, name, path, size, chunkCount, ...(hash ? [hash] : own)];
    const alias = aliasOf(fields, owner);
    const plan = { ...fields.choice(services.config), ...hashes, owner, name, path, size, chunkCount, alias };
    return new ChunkedUpload(services, plan, identity, { isWeak: isWeak(fields) });
  }

  /** For a merge or a cancel. */
  async function uploadNamedBy(fields: Fields, caller: Caller): Promise<ChunkedUpload | undefined> {
    const [alias, name, path] = [
      aliasOf(fields, caller.owner),
      fields.text('name'),
      fields.text('relativePath'),
    ];
    if (!alias || (name && fields.text(names.count))) return uploadOf(fields, caller);
    return ChunkedUpload.find(
      services,
      alias,
      (plan) => plan.name === (name ?? plan.name) && plan.path === (path ?? plan.path),
    );
  }

  const canStream = (fields: Fields): boolean => names.sends.every((name) => fields.text(name));

  const chunk = (call: Call, caller: Caller): Promise<Reply> =>
    withChunk(call, services, canStream, async (fields, content) => {
      if (!fields.text(names.count)) {
        if (fields.integer(names.index)) throw badRequest(`${names.count} is missing`);
        refuseChunk(
          call.request,
          [...fields.entries()].filter(([name]) => name !== names.index),
        );
      }
      const upload = uploadOf(fields, caller, content?.filename);
      const { size, chunkCount = 1 } = upload.plan;
      const isNumbered = chunkCount > 1 || fields.text(names.index);
      const index = isNumbered ? fields.requiredInteger(names.index, 0, chunkCount - 1) : 0;
      if (!content) throw badRequest('the form has no file part');
      const needsOrder = chunkCount > 1 && names.isSequential && isWeak(fields);
      if (needsOrder) await checkOrder(upload, index);

      const isPolled = wantsToPoll(call, fields);
      const bytes = size === undefined ? content.bytes : fitting(content.bytes, size, chunkCount, index);
      const length = chunkCount === 1 ? (size ?? content.size) : content.size;
      const file = await upload.putAndMerge(call, { ...content, index, size: length, bytes }, isPolled);
      // The library takes the last chunk's success for the file's, even if earlier chunks were purged or expired.
      if (names.isSequential && !file && !isPolled && index === chunkCount - 1)
        throw new ExplainedRefusal(
          'conflict',
          'earlier chunks of this file are not stored: start again from 0',
        );
      return upload.reply(call, file, { chunk: index });
    });

  async function check(call: Call, caller: Caller): Promise<Reply> {
    const fields = await fieldsOf(call);
    // Nothing less proves that stored chunks are of this file.
    if (!hashOf(fields.hashes())) throw badRequest('md5 is missing, and so is sha256');
    return uploadOf(fields, caller).replyToCheck(call);
  }

  const path = `/upload/${library}`;
  return [
    { method: 'POST', path, scope: 'upload', handle: chunk },
    { method: 'POST', path: `${path}/check`, scope: 'upload', handle: check },
    ...mergeAndCancelRoutes(path, uploadNamedBy),
  ];
}

/** With only a name to go by, a first chunk begins a new file, and no other may leave a gap. */
async function checkOrder(upload: ChunkedUpload, index: number): Promise<void> {
  if (index === 0) return upload.restart();
  // A chunk that is stored already is let through: if its bytes differ, that shows a second file.
  if (index <= (await upload.progress()).chunks.length) return;
  if (index + 1 === upload.plan.chunkCount && (await upload.merged())) return;
  throw new ExplainedRefusal(
    'conflict',
    `chunk ${index} does not follow those that are stored: start again from 0, or give each file a guid`,
  );
}

async function* fitting(
  bytes: AsyncIterable<Buffer>,
  size: number,
  chunkCount: number,
  index: number,
): AsyncIterable<Buffer> {
  let length = 0;
  for await (const buffer of bytes) {
    if ((length += buffer.length) > size) break;
    yield buffer;
  }
  if (!fitsEvenLayout(size, chunkCount, index, length))
    throw badRequest(`chunk ${index} has a length that does not fit ${size} bytes in ${chunkCount} chunks`);
}
