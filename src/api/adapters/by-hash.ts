// Check, chunk and merge: what most hand-written clients speak. An upload is known by its file's MD5.
import { badRequest } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { type Fields } from './fields.js';
import { fieldsOf, withChunk } from './submission.js';
import { Transfer } from './transfer.js';

export function byHashRoutes(services: Services): Route[] {
  function transferOf(fields: Fields, { owner }: Caller): Transfer {
    const md5 = fields.requiredMd5('fileMd5');
    const plan = {
      ...fields.choice(services.config),
      owner,
      name: fields.text('fileName') ?? '',
      path: fields.text('relativePath'),
      md5,
      size: fields.integer('fileSize'),
      chunkCount: fields.integer('totalChunks'),
    };
    return new Transfer(services, plan, ['md5', md5]);
  }

  /** Hand-written forms come in any order, so any field may yet follow the file. */
  const canStream = (): boolean => false;

  const chunk = (call: Call, caller: Caller): Promise<Reply> =>
    withChunk(call, services, canStream, async (fields, content) => {
      const transfer = transferOf(fields, caller);
      const index = fields.requiredInteger('chunkIndex');
      if (index >= (transfer.plan.chunkCount ?? Infinity))
        throw badRequest('chunkIndex counts from 0, and must be less than totalChunks');
      if (!content) throw badRequest('filePart is missing, or is not a file');
      const { stored, file } = await transfer.put({ index, ...content });
      return transfer.reply(call, file, { chunkIndex: index, stored });
    });

  const check = async (call: Call, caller: Caller): Promise<Reply> =>
    transferOf(await fieldsOf(call), caller).replyToCheck(call);

  const merge = async (call: Call, caller: Caller): Promise<Reply> =>
    transferOf(await fieldsOf(call), caller).replyToMerge(call);

  const cancel = async (call: Call, caller: Caller): Promise<Reply> =>
    transferOf(await fieldsOf(call), caller).replyToCancel();

  return [
    { method: 'GET', path: '/upload/check', scope: 'upload', handle: check },
    { method: 'POST', path: '/upload/check', scope: 'upload', handle: check },
    { method: 'POST', path: '/upload/chunk', scope: 'upload', handle: chunk },
    { method: 'POST', path: '/upload/merge', scope: 'upload', handle: merge },
    { method: 'POST', path: '/upload/cancel', scope: 'upload', handle: cancel },
  ];
}
