// The routes about a file that is already stored.
import { Refusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { readJson } from '../http/body.js';
import { jsonReply, noContent } from '../http/json.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import type { FileService } from './files.js';
import { linkTo } from './links.js';
import {
  checkMetadata,
  checkRecordCount,
  clientPart,
  NAME_KEY,
  OWNER_KEY,
  reservedPart,
} from './metadata.js';

export function storedFileRoutes({ config, backend, catalogue }: Services, files: FileService): Route[] {
  async function describe({ params, baseUrl }: Call, caller: Caller): Promise<Reply> {
    const id = params.id!;
    const metadata = await files.authorise(caller, id);
    const { size, createdAt, crc32, source, storageClass } = await backend.info(id);
    return jsonReply(200, {
      id,
      url: baseUrl + linkTo(id, config),
      name: metadata.get(NAME_KEY),
      owner: metadata.get(OWNER_KEY),
      size,
      created: new Date(createdAt * 1000).toISOString(),
      crc32: crc32?.toString(16).padStart(8, '0'),
      source,
      storageClass,
      metadata: clientPart(metadata),
    });
  }

  async function remove({ params }: Call, caller: Caller): Promise<Reply> {
    const id = params.id!;
    try {
      await files.authorise(caller, id);
      await files.delete(id);
      return noContent();
    } catch (error) {
      // A file that was deleted behind our back would otherwise stay in its folder for good.
      if (error instanceof Refusal && error.reason === 'not_found') await catalogue.forget(id);
      throw error;
    }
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
