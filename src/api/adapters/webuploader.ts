// WebUploader. Its chunks count from 0, and it sends no chunk size, no test and no merge call of its own.
import { badRequest } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { type Fields } from './fields.js';
import { fitsEvenLayout } from './layout.js';
import { fieldsOf, withChunk } from './submission.js';
import { Transfer } from './transfer.js';

export function webUploaderRoutes(services: Services): Route[] {
  function transferOf(fields: Fields, { owner }: Caller): Transfer {
    const { size, chunkCount } = totalsOf(fields);
    const [name, path] = [fields.requiredText('name'), fields.text('relativePath')];
    const md5 = fields.md5('md5', 'fileMd5');
    const identity = [
      'webuploader',
      name,
      path,
      size,
      chunkCount,
      ...(md5 ? [md5] : marksOf(fields, chunkCount)),
    ];
    const plan = { ...fields.choice(services.config), owner, name, path, md5, size, chunkCount };
    return new Transfer(services, plan, identity);
  }

  const chunk = (call: Call, caller: Caller): Promise<Reply> =>
    withChunk(call, services, describesChunk, async (fields, content) => {
      const transfer = transferOf(fields, caller);
      const { size, chunkCount } = totalsOf(fields);
      const index =
        chunkCount > 1 || fields.text('chunk') ? fields.requiredInteger('chunk', 0, chunkCount - 1) : 0;
      if (!content) throw badRequest('the form has no file part');
      const file = await transfer.putAndMerge({
        index,
        size: chunkCount === 1 ? size : content.size,
        bytes: fitting(content.bytes, size, chunkCount, index),
        md5: content.md5,
      });
      return transfer.reply(call, file, { chunk: index });
    });

  async function check(call: Call, caller: Caller): Promise<Reply> {
    const fields = await fieldsOf(call);
    // Nothing less proves that stored chunks are of this file.
    fields.requiredMd5('md5', 'fileMd5');
    return transferOf(fields, caller).replyToCheck(call);
  }

  async function merge(call: Call, caller: Caller): Promise<Reply> {
    return transferOf(await fieldsOf(call), caller).replyToMerge(call);
  }

  return [
    { method: 'POST', path: '/upload/webuploader', scope: 'upload', handle: chunk },
    { method: 'POST', path: '/upload/webuploader/check', scope: 'upload', handle: check },
    { method: 'POST', path: '/upload/webuploader/merge', scope: 'upload', handle: merge },
  ];
}

/** A file that fits in one chunk is sent with no `chunk` and no `chunks`. */
function totalsOf(fields: Fields): { size: number; chunkCount: number } {
  const size = fields.requiredInteger('size');
  const chunkCount = fields.integer('chunks', 1, Math.max(size, 1));
  if (chunkCount === undefined && fields.integer('chunk')) throw badRequest('chunks is missing');
  return { size, chunkCount: chunkCount ?? 1 };
}

/** What tells a file without a hash from others of its name and size. `id` alone restarts on each page load. */
function marksOf(fields: Fields, chunkCount: number): (string | undefined)[] {
  const [guid, modified] = [fields.text('guid'), fields.text('lastModifiedDate')];
  if (chunkCount > 1 && !guid && !modified) throw badRequest('chunks need md5, guid or lastModifiedDate');
  return [fields.text('id'), guid, modified];
}

/** The library sends all its fields before the file. */
function describesChunk(fields: Fields): boolean {
  return ['id', 'name', 'lastModifiedDate', 'size'].every((name) => fields.text(name));
}

async function* fitting(
  bytes: AsyncIterable<Buffer>,
  size: number,
  chunkCount: number,
  index: number,
): AsyncIterable<Buffer> {
  let length = 0;
  for await (const piece of bytes) {
    if ((length += piece.length) > size) break;
    yield piece;
  }
  if (!fitsEvenLayout(size, chunkCount, index, length))
    throw badRequest(`chunk ${index} has a length that does not fit ${size} bytes in ${chunkCount} chunks`);
}
