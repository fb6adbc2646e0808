import type { FileName, FileRequest } from '../../access/file-request.js';

/**
 * A request for the whole of `id`, whose bytes this node will work on. It has the visitor's right to ask, and none of
 * the visitor's ranges or preconditions. `gone` is asked for only if another server is, since a signal costs time.
 */
export function inputRequest<Id extends FileName>(
  visitors: FileRequest<FileName>,
  id: Id,
  method: string,
  gone: () => AbortSignal,
): FileRequest<Id> {
  const { request, query, grant } = visitors;
  const { host, referer, authorization } = request.headers;
  const path = visitors.path === visitors.id.logicName ? id.logicName : id.text;
  const client = {
    get address() {
      return request.client.address;
    },
    get gone() {
      return gone();
    },
  };
  const headers = { host, referer, authorization };
  return { request: { ...request, method, headers, client }, id, path, query, grant, need: 'input' };
}
