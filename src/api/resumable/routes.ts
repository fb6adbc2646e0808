// The operator's view of the spool.
import { badRequest } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { Fields } from '../adapters/fields.js';
import { parseUrlencoded } from '../http/body.js';
import { jsonReply } from '../http/json.js';
import type { Call, Route } from '../route.js';
import type { Services } from '../services.js';
import type { UnfinishedPage, UnfinishedUpload, UploadKey } from './upload.js';

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;

export function unfinishedUploadRoutes({ uploads }: Services): Route[] {
  async function select(fields: Fields): Promise<UnfinishedPage> {
    const after = fields.text('after');
    if (after !== undefined && !/^[\da-f/]{1,81}$/.test(after))
      throw badRequest('after is not the next of an earlier page');
    const limit = fields.integer('limit', 1, MAX_LIMIT) ?? DEFAULT_LIMIT;
    const idleMs = (fields.integer('idleSeconds') ?? 0) * 1000;
    const page = await uploads.unfinished({ owner: fields.text('owner'), after, limit });
    const isIdle = (upload: UnfinishedUpload): boolean => Date.now() - upload.lastActiveAt >= idleMs;
    return idleMs > 0 ? { ...page, uploads: page.uploads.filter(isIdle) } : page;
  }

  function present(upload: UnfinishedUpload): object {
    const { key, plan, storedBytes, reservedBytes, expiresAt } = upload;
    const { owner, name, path, size } = plan;
    const lastActive = new Date(upload.lastActiveAt);
    return {
      key,
      owner,
      name,
      path,
      size,
      storedBytes,
      reservedBytes,
      lastActive,
      expires: new Date(expiresAt),
    };
  }

  async function list({ query }: Call): Promise<Reply> {
    const page = await select(new Fields(parseUrlencoded(query)));
    const { bytes, reservedBytes, maxBytes } = await uploads.measure();
    const spool = { storedBytes: bytes, reservedBytes, maxBytes };
    return jsonReply(200, { spool, uploads: page.uploads.map(present), next: page.next });
  }

  async function purge({ query }: Call): Promise<Reply> {
    const fields = new Fields(parseUrlencoded(query));
    if (!fields.text('owner') && !fields.text('idleSeconds'))
      throw badRequest('give owner or idleSeconds; idleSeconds=0 purges every unfinished upload');
    const page = await select(fields);
    return jsonReply(200, {
      purged: await uploads.purge(page.uploads.map(({ key }) => key)),
      next: page.next,
    });
  }

  async function purgeOne({ params }: Call): Promise<Reply> {
    if (!/^[\da-f]{40}$/.test(params.upload!)) throw badRequest('that is not the key of an upload');
    return jsonReply(200, { purged: await uploads.purge([params.upload as UploadKey]) });
  }

  return [
    { method: 'GET', path: '/api/uploads', scope: 'admin', handle: list },
    { method: 'DELETE', path: '/api/uploads', scope: 'admin', handle: purge },
    { method: 'DELETE', path: '/api/uploads/{upload}', scope: 'admin', handle: purgeOne },
  ];
}
