// Check, chunk and merge: what most hand-written clients speak. An upload is known by its file's hash.
import { badRequest } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import type { Fields } from './fields.js';
import { fieldsOf, withChunk } from './read-request.js';
import { ChunkedUpload, mergeAndCancelRoutes } from './chunked-upload.js';

export function byHashRoutes(services: Services): Route[] {
  function uploadOf(fields: Fields, { owner }: Caller): ChunkedUpload {
    // Beside `fileMd5`, a plain `md5` is often the chunk's.
    const md5 = fields.md5(fields.nameAmong('fileMd5', 'md5'));
    const sha256 = fields.sha256(fields.nameAmong('fileSha256', 'sha256'));
    if (!md5 && !sha256) throw badRequest('fileMd5 is missing, and so is fileSha256');
    const plan = {
      ...fields.choice(services.config),
      owner,
      name: fields.text(fields.nameAmong('fileName', 'filename', 'name')) ?? '',
      path: fields.text('relativePath'),
      md5,
      sha256,
      size: fields.integer(fields.nameAmong('fileSize', 'totalSize')),
      chunkCount: fields.integer(fields.nameAmong('totalChunks', 'chunks')),
    };
    return new ChunkedUpload(services, plan, md5 ? ['md5', md5] : ['sha256', sha256]);
  }

  /** Hand-written forms come in any order, so any field may yet follow the file. */
  const canStream = (): boolean => false;

  const chunk = (call: Call, caller: Caller): Promise<Reply> =>
    withChunk(call, services, canStream, async (fields, content) => {
      const upload = uploadOf(fields, caller);
      const index = fields.requiredInteger(fields.nameAmong('chunkIndex', 'chunk'));
      if (index >= (upload.plan.chunkCount ?? Infinity))
        throw badRequest('chunkIndex counts from 0, and must be less than totalChunks');
      if (!content) throw badRequest('filePart is missing, or is not a file');
      const { stored, file } = await upload.put({ index, ...content });
      return upload.reply(call, file, { chunkIndex: index, stored });
    });

  const check = async (call: Call, caller: Caller): Promise<Reply> =>
    uploadOf(await fieldsOf(call), caller).replyToCheck(call);

  return [
    { method: 'GET', path: '/upload/check', scope: 'upload', handle: check },
    { method: 'POST', path: '/upload/check', scope: 'upload', handle: check },
    { method: 'POST', path: '/upload/chunk', scope: 'upload', handle: chunk },
    ...mergeAndCancelRoutes('/upload', uploadOf),
  ];
}
