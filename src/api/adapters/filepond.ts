// FilePond's server protocol. A POST gets a transfer id as plain text, and chunks follow by PATCH, in order.
import { randomBytes } from 'node:crypto';
import { badRequest, ExplainedRefusal, uncachedReply } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { decodeText } from '../../http/target.js';
import { folderPathOf } from '../files/names.js';
import { refuseChunk } from '../files/refuse-chunk.js';
import { parseUrlencoded, readBytes } from '../http/body.js';
import { jsonReply, noContent } from '../http/json.js';
import { sizeOf, withoutGaps } from '../resumable/assembly.js';
import { unknownUpload } from '../resumable/errors.js';
import type { UploadKey, UploadStatus } from '../resumable/upload.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { Fields } from './fields.js';
import { rawChunk, withChunk } from './read-request.js';

const PATH = '/upload/filepond';

export function filePondRoutes(services: Services): Route[] {
  const { uploads, files, config } = services;
  const keyOf = ({ owner }: Caller, id: string): UploadKey => uploads.keyOf(owner, 'filepond', id);

  async function find({ query }: Call, caller: Caller): Promise<[UploadKey, UploadStatus]> {
    const key = keyOf(caller, new Fields(parseUrlencoded(query)).requiredText('patch'));
    const status = await uploads.status(key);
    if (!status) throw unknownUpload();
    return [key, status];
  }

  /** The form has the file if that is no larger than a chunk, and otherwise `Upload-Length` announces it. */
  const create = (call: Call, caller: Caller): Promise<Reply> =>
    withChunk(
      call,
      services,
      () => false,
      async (fields, content) => {
        const id = randomBytes(16).toString('hex');
        const key = keyOf(caller, id);
        const path = folderPathOf(fields.text('relativePath'));
        const draft = { ...fields.choice(config), ...fields.hashes(), owner: caller.owner, name: '', path };
        if (content?.filename === undefined) {
          await uploads.begin(key, { ...draft, size: headersOf(call).requiredInteger('upload-length') });
        } else {
          refuseChunk(call.request, fields.entries());
          await uploads.putChunk(
            key,
            { ...draft, name: content.filename, size: content.size },
            { ...content, index: 0 },
          );
          await uploads.merge(key);
        }
        return uncachedReply(200, { 'Content-Type': 'text/plain' }, Buffer.from(id));
      },
    );

  /** A chunk is stored whole or not at all, since FilePond resumes only at the start of one. */
  async function patch(call: Call, caller: Caller): Promise<Reply> {
    const [key, { plan, chunks, file }] = await find(call, caller);
    const headers = headersOf(call);
    const offset = headers.requiredInteger('upload-offset');
    // A retry, or the empty chunk that follows a file whose size is a multiple of the chunks'.
    if (file) return noContent();

    const stored = withoutGaps(chunks);
    const isRetry = stored.length > 0 && offset === sizeOf(stored.slice(0, -1));
    if (!isRetry && offset !== sizeOf(stored))
      throw new ExplainedRefusal(
        'conflict',
        `Upload-Offset must be ${sizeOf(stored)}, which is how much is stored`,
      );
    const name = decodeText(Buffer.from(headers.text('upload-name') ?? '', 'latin1'));
    const content = rawChunk(call.request, new Fields(parseUrlencoded(call.query)));
    if (content.size === undefined) throw badRequest('a chunk needs Content-Length');
    const index = stored.length - Number(isRetry);
    await uploads.putChunk(key, { ...plan, name }, { ...content, index, needsUpload: true });
    if (offset + content.size === plan.size) await uploads.merge(key);
    return noContent();
  }

  /** FilePond asks by HEAD, and reports success if no bytes are missing, so this also finishes an interrupted merge. */
  async function describe(call: Call, caller: Caller): Promise<Reply> {
    const [key, status] = await find(call, caller);
    const { size } = status.plan;
    const offset = status.file?.size ?? sizeOf(withoutGaps(status.chunks));
    const file =
      status.file ?? (offset === size && status.chunks.length > 0 ? await uploads.merge(key) : undefined);
    const progress = { uploaded: file !== undefined, offset, size, ...(file && files.present(file, call)) };
    return jsonReply(200, progress, { 'Upload-Offset': String(offset) });
  }

  async function revert({ request }: Call, caller: Caller): Promise<Reply> {
    await uploads.abandon(keyOf(caller, (await readBytes(request)).toString().trim()));
    return noContent();
  }

  return [
    { method: 'POST', path: PATH, scope: 'upload', handle: create },
    { method: 'PATCH', path: PATH, scope: 'upload', handle: patch },
    { method: 'GET', path: PATH, scope: 'upload', handle: describe },
    { method: 'DELETE', path: PATH, scope: 'upload', handle: revert },
  ];
}

function headersOf({ request }: Call): Fields {
  return new Fields(new Map(Object.entries(request.headers) as [string, string][]));
}
