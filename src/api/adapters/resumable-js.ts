// The protocol of Resumable.js, which flow.js and simple-uploader.js inherited. Its chunks count from 1.
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { noContent } from '../http/json.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { looksLikeMd5, type Fields } from './fields.js';
import { checkLayout, sizeOfChunk, type Layout } from './layout.js';
import { fieldsOf, withChunk } from './submission.js';
import { Transfer, type Progress } from './transfer.js';

const PREFIXES = ['resumable', 'flow', ''];
const OWN_FIELDS = [
  'chunkNumber',
  'identifier',
  'filename',
  'relativePath',
  'totalSize',
  'chunkSize',
  'totalChunks',
];

/** A client with `checkChunkUploadedByResponse` sends the same test as one without, and needs another answer. */
type Style = 'per chunk' | 'list';

interface Described {
  readonly fields: Fields;
  readonly layout: Layout;
  readonly transfer: Transfer;
}

export function resumableJsRoutes(services: Services): Route[] {
  async function test(call: Call, caller: Caller, style: Style): Promise<Reply> {
    return answerTest(describe(services, await fieldsOf(call), caller), call, style);
  }

  const post = (call: Call, caller: Caller, style: Style): Promise<Reply> =>
    withChunk(call, services, describesChunk, async (sent, content) => {
      const described = describe(services, sent, caller);
      const { fields, layout, transfer } = described;
      const index = indexOf(described);
      const size = sizeOfChunk(layout, index);
      if (!content && sent.text('file'))
        throw new ExplainedRefusal('media_type', 'a chunk must be a file part');
      // `testMethod: 'POST'` sends all but the bytes.
      if (!content || (content.size === 0 && size > 0)) return answerTest(described, call, style);
      if ([content.size, fields.integer('currentChunkSize')].some((told) => (told ?? size) !== size))
        throw badRequest(`chunk ${index + 1} must have ${size} bytes`);

      const file = await transfer.putAndMerge({ ...content, index, size });
      // With `testChunks: false`, the callback is asked about every chunk with the first one's reply.
      // A repeat of that chunk alone must not make it skip the others, which may have been edited.
      if (style === 'list' && index === 0)
        return listReply(
          transfer,
          layout.chunkCount > 1 ? await transfer.progress() : { file, chunks: [] },
          call,
        );
      return transfer.reply(call, file, { chunkNumber: index + 1 });
    });

  async function merge(call: Call, caller: Caller): Promise<Reply> {
    return describe(services, await fieldsOf(call), caller).transfer.replyToMerge(call);
  }

  const routesAt = (path: string, style: Style): Route[] => [
    { method: 'GET', path, scope: 'upload', handle: (call, caller) => test(call, caller, style) },
    { method: 'POST', path, scope: 'upload', handle: (call, caller) => post(call, caller, style) },
  ];
  return [
    ...routesAt('/upload/resumable', 'per chunk'),
    ...routesAt('/upload/resumable/list', 'list'),
    { method: 'POST', path: '/upload/resumable/merge', scope: 'upload', handle: merge },
  ];
}

function inOwnDialect(fields: Fields): Fields {
  return fields.withPrefix(PREFIXES.find((prefix) => fields.text(`${prefix}Identifier`)) ?? '');
}

function describesChunk(sent: Fields): boolean {
  const fields = inOwnDialect(sent);
  return OWN_FIELDS.every((name) => fields.text(name));
}

function describe(services: Services, sent: Fields, { owner }: Caller): Described {
  const fields = inOwnDialect(sent);
  const identifier = fields.requiredText('identifier');
  const name = fields.requiredText('filename');
  const layout = {
    size: fields.requiredInteger('totalSize'),
    chunkSize: fields.requiredInteger('chunkSize', 1),
    chunkCount: fields.requiredInteger('totalChunks', 1),
  };
  checkLayout(layout);
  const { size, chunkSize, chunkCount } = layout;
  // A file that is in no folder has its name for a path.
  const relativePath = fields.text('relativePath');
  const path = relativePath === name ? undefined : relativePath;
  const md5 = fields.md5('md5', 'fileMd5');

  // The default identifier drops all but ASCII from the name, so it tells little apart.
  const identity = [
    'resumable',
    identifier,
    name,
    path,
    size,
    chunkSize,
    chunkCount,
    md5,
    fields.text('lastModified'),
  ];
  // A UUID, or the MD5 of a name or of samples, looks just the same. So it is no claim, and cannot be false.
  const likelyMd5 = looksLikeMd5(identifier) ? identifier.toLowerCase() : undefined;
  const plan = { ...fields.choice(services.config), owner, name, path, md5, size, chunkCount };
  const transfer = new Transfer(services, plan, identity, likelyMd5);
  return { fields, layout, transfer };
}

function indexOf({ fields, layout }: Described): number {
  return fields.requiredInteger('chunkNumber', 1, layout.chunkCount) - 1;
}

/** 200 means stored and 204 missing. 404 would end the upload. */
async function answerTest(described: Described, call: Call, style: Style): Promise<Reply> {
  const { transfer } = described;
  if (style === 'list') return listReply(transfer, await transfer.progressShortOfMerge(), call);
  const index = indexOf(described);
  const { file, chunks } = await transfer.progressAt(index);
  return file || chunks.includes(index)
    ? transfer.reply(call, file, { chunkNumber: index + 1 })
    : noContent();
}

function listReply(transfer: Transfer, { file, chunks }: Progress, call: Call): Reply {
  return transfer.reply(call, file, {
    skipUpload: file !== undefined,
    uploaded: chunks.map((index) => index + 1),
  });
}
