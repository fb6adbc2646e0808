// The protocol of Resumable.js, which flow.js and simple-uploader.js inherited. Its chunks count from 1.
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { folderPathOf } from '../files/names.js';
import { noContent } from '../http/json.js';
import { disagree } from '../resumable/plan.js';
import type { UploadKey, UploadPlan } from '../resumable/upload.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { digestOf } from '../state/state.js';
import type { Hashes } from '../stored-file.js';
import { isHex, type Fields } from './fields.js';
import { checkLayout, sizeOfChunk, type Layout } from './layout.js';
import { fieldsOf, withChunk } from './read-request.js';
import { ChunkedUpload, hashOf, mergeAndCancelRoutes, wantsToPoll, type Progress } from './chunked-upload.js';

const PREFIXES = ['resumable', 'flow', ''];
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const LAYOUT_FIELDS = ['totalSize', 'chunkSize', 'totalChunks'];
const OWN_FIELDS = ['chunkNumber', 'identifier', 'filename', 'relativePath', ...LAYOUT_FIELDS];

/** A client with `checkChunkUploadedByResponse` sends the same test as one without, and needs another answer. */
type Style = 'per chunk' | 'list';

interface Described {
  readonly fields: Fields;
  readonly layout: Layout;
  readonly upload: ChunkedUpload;
  readonly isWeak: boolean;
}

export function resumableJsRoutes(services: Services): Route[] {
  async function test(call: Call, caller: Caller, style: Style): Promise<Reply> {
    return answerTest(describe(services, await fieldsOf(call), caller), call, style);
  }

  const post = (call: Call, caller: Caller, style: Style): Promise<Reply> =>
    withChunk(call, services, describesChunk, async (sent, content) => {
      const described = describe(services, sent, caller);
      const { fields, layout, upload } = described;
      const index = indexOf(described);
      const size = sizeOfChunk(layout, index);
      if (!content && sent.text('file'))
        throw new ExplainedRefusal('media_type', 'a chunk must be a file part');
      // `testMethod: 'POST'` sends all but the bytes.
      if (!content || (content.size === 0 && size > 0)) return answerTest(described, call, style);
      if ([content.size, fields.integer('currentChunkSize')].some((stated) => (stated ?? size) !== size))
        throw badRequest(`chunk ${index + 1} must have ${size} bytes`);

      const file = await upload.putAndMerge(call, { ...content, index, size }, wantsToPoll(call, fields));
      // With `testChunks: false`, the callback is asked about every chunk with the first one's reply.
      // A repeat of that chunk alone must not make it skip the others, which may have been edited.
      if (style === 'list' && index === 0) {
        if (layout.chunkCount === 1) return listReply(upload, { file, chunks: [] }, call);
        return listReply(upload, described.isWeak ? { chunks: [0] } : await upload.progress(), call);
      }
      return upload.reply(call, file, { chunkNumber: index + 1 });
    });

  const routesAt = (path: string, style: Style): Route[] => [
    { method: 'GET', path, scope: 'upload', handle: (call, caller) => test(call, caller, style) },
    { method: 'POST', path, scope: 'upload', handle: (call, caller) => post(call, caller, style) },
  ];
  return [
    ...routesAt('/upload/resumable', 'per chunk'),
    ...routesAt('/upload/resumable/list', 'list'),
    ...mergeAndCancelRoutes('/upload/resumable', (fields, caller) => uploadNamedBy(services, fields, caller)),
  ];
}

function withLibraryPrefix(fields: Fields): Fields {
  return fields.withPrefix(PREFIXES.find((prefix) => fields.text(`${prefix}Identifier`)) ?? '');
}

function describesChunk(sent: Fields): boolean {
  const fields = withLibraryPrefix(sent);
  return OWN_FIELDS.every((name) => fields.text(name));
}

function describe(services: Services, sent: Fields, { owner }: Caller): Described {
  const fields = withLibraryPrefix(sent);
  const identifier = fields.requiredText('identifier');
  const name = fields.requiredText('filename');
  const layout = {
    size: fields.requiredInteger('totalSize'),
    chunkSize: fields.requiredInteger('chunkSize', 1),
    chunkCount: fields.requiredInteger('totalChunks', 1),
  };
  checkLayout(layout);
  const { size, chunkSize, chunkCount } = layout;
  const path = folderPathOf(fields.text('relativePath'), name);
  const hashes = fields.hashes();
  const modified = fields.text('lastModified');

  // The default identifier drops all but ASCII from the name, so it tells little apart.
  const identity = [
    'resumable',
    identifier,
    name,
    path,
    size,
    chunkSize,
    chunkCount,
    hashOf(hashes),
    modified,
  ];
  const likely = likelyHashesOf(identifier);
  const isUnique = identifier !== name && (hashOf(likely) !== undefined || UUID.test(identifier));
  const isWeak =
    !hashOf(hashes) && !fields.isDistinctive('lastModified') && !isUnique && !services.rules.resumesByName;
  const alias = aliasOf(services, owner, identifier, name);
  const notes = modified === undefined ? undefined : { lastModified: digestOf(modified) };
  const choice = fields.choice(services.config);
  const plan = { ...choice, ...hashes, owner, name, path, size, chunkCount, alias, notes };
  return { fields, layout, isWeak, upload: new ChunkedUpload(services, plan, identity, { likely, isWeak }) };
}

/** A merge or a cancel has all the fields that the chunks had, or as few as `identifier` and `filename`. */
async function uploadNamedBy(
  services: Services,
  sent: Fields,
  caller: Caller,
): Promise<ChunkedUpload | undefined> {
  const fields = withLibraryPrefix(sent);
  if (LAYOUT_FIELDS.every((field) => fields.text(field))) return describe(services, sent, caller).upload;

  const { owner } = caller;
  const identifier = fields.requiredText('identifier');
  const name = fields.requiredText(fields.nameAmong('filename', 'fileName'));
  const relativePath = fields.text('relativePath');
  const path = folderPathOf(relativePath, name);
  const stated = { ...fields.choice(services.config), ...fields.hashes(), size: fields.integer('totalSize') };
  const modified = fields.text('lastModified');
  const fits = (plan: UploadPlan): boolean =>
    (modified === undefined || [undefined, digestOf(modified)].includes(plan.notes?.lastModified)) &&
    (relativePath === undefined || plan.path === path) &&
    !disagree(plan, stated, ['md5', 'sha256', 'size', 'bucket', 'keyFolder']);
  const hints = { likely: likelyHashesOf(identifier) };
  const alias = aliasOf(services, owner, identifier, name);
  const found = await ChunkedUpload.find(services, alias, fits, hints);
  if (found || !(hashOf(stated) ?? hashOf(hints.likely))) return found;
  // After an instant upload there was no chunk, but the hash still finds the file.
  return new ChunkedUpload(services, { ...stated, owner, name, path }, alias, hints);
}

function aliasOf({ uploads }: Services, owner: string, identifier: string, name: string): UploadKey {
  return uploads.keyOf(owner, 'resumable', identifier, name);
}

/** A random id, or the hash of a name or of samples, looks like a file's hash. So an identifier is never checked. */
function likelyHashesOf(identifier: string): Hashes {
  const hash = identifier.toLowerCase();
  return { md5: isHex(hash, 32) ? hash : undefined, sha256: isHex(hash, 64) ? hash : undefined };
}

function indexOf({ fields, layout }: Described): number {
  return fields.requiredInteger('chunkNumber', 1, layout.chunkCount) - 1;
}

/** 200 means stored and 204 missing. 404 would end the upload. */
async function answerTest(described: Described, call: Call, style: Style): Promise<Reply> {
  const { upload } = described;
  if (style === 'list') return listReply(upload, await upload.test(), call);
  const index = indexOf(described);
  const { file, chunks } = await upload.test(index);
  return file || chunks.includes(index) ? upload.reply(call, file, { chunkNumber: index + 1 }) : noContent();
}

function listReply(upload: ChunkedUpload, { file, chunks }: Progress, call: Call): Reply {
  const numbers = chunks.map((index) => index + 1);
  return upload.reply(call, file, {
    skipUpload: file !== undefined,
    uploaded: numbers,
    chunkNumbers: numbers,
  });
}
