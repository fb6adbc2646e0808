// The routes about a file that is already stored.
import { ExplainedRefusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { parameter } from '../../http/target.js';
import { isSurelyGone } from '../backend/backend.js';
import { readJson } from '../http/body.js';
import { jsonReply, noContent } from '../http/json.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import type { FileService } from './files.js';
import { urlsOf } from './links.js';
import { checkMetadata, checkRecordCount, clientPart, nameIn, OWNER_KEY, reservedPart } from './metadata.js';

export function storedFileRoutes({ config, backend, catalogue }: Services, files: FileService): Route[] {
  async function describe({ params, baseUrl }: Call, caller: Caller): Promise<Reply> {
    const id = params.id!;
    const metadata = await files.authorise(caller, id);
    const { size, createdAt, crc32, source, storageClass } = await backend.info(id);
    const name = await files.nameOf(id, metadata);
    return jsonReply(200, {
      id,
      ...urlsOf(id, name, baseUrl, config),
      name,
      owner: metadata.get(OWNER_KEY),
      size,
      created: new Date(createdAt * 1000).toISOString(),
      crc32: crc32?.toString(16).padStart(8, '0'),
      source,
      storageClass,
      metadata: clientPart(metadata),
    });
  }

  async function remove({ params, query }: Call, caller: Caller): Promise<Reply> {
    const id = params.id!;
    if (parameter(query, 'forget') === '1') return forget(id, caller);
    const path = parameter(query, 'path') || undefined;
    const metadata = await unlessGone(id, files.authorise(caller, id));
    if (!metadata) return noContent();
    const owner = metadata.get(OWNER_KEY) ?? caller.owner;
    const isShared = await catalogue.unlistShared(id, { owner, firstName: nameIn(metadata), path });
    if (!isShared) await unlessGone(id, files.delete(id));
    return noContent();
  }

  /** If another tool has already deleted the file, this drops its records, and the delete counts as done. */
  async function unlessGone<T>(id: string, step: Promise<T>): Promise<T | undefined> {
    try {
      return await step;
    } catch (error) {
      if (isSurelyGone(error) && (await catalogue.forget(id))) return undefined;
      throw error;
    }
  }

  /** Drops the records of a file whose group or backend has been removed, and so can never confirm that it is gone. */
  async function forget(id: string, { scopes }: Caller): Promise<Reply> {
    if (!scopes.has('admin')) throw new ExplainedRefusal('scope', 'forget needs the scope admin');
    await catalogue.forget(id);
    return noContent();
  }

  async function setMetadata(
    { params, request }: Call,
    caller: Caller,
    mode: 'replace' | 'merge',
  ): Promise<Reply> {
    const id = params.id!;
    const given = checkMetadata(await readJson(request));
    const before = await files.authorise(caller, id);
    const metadata = mode === 'merge' ? { ...clientPart(before), ...given } : given;
    checkRecordCount(Object.keys(metadata).length);
    const kept = mode === 'replace' ? reservedPart(before) : [];
    await backend.setMetadata(id, new Map([...kept, ...Object.entries(given)]), mode);
    return jsonReply(200, { id, metadata });
  }

  return [
    { method: 'GET', path: '/api/files/{id}', scope: 'read', handle: describe },
    { method: 'DELETE', path: '/api/files/{id}', scope: 'delete', handle: remove },
    {
      method: 'PUT',
      path: '/api/metadata/{id}',
      scope: 'upload',
      handle: (call, caller) => setMetadata(call, caller, 'replace'),
    },
    {
      method: 'PATCH',
      path: '/api/metadata/{id}',
      scope: 'upload',
      handle: (call, caller) => setMetadata(call, caller, 'merge'),
    },
  ];
}
