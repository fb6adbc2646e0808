import type { FileName, FileRequest } from '../../access/file-request.js';

/**
 * An internal request for the whole of `id`, whose bytes this node needs, as for a thumbnail or a zip. It keeps the
 * visitor's authorisation, but not the visitor's ranges or preconditions. `gone` is called only if another server has
 * to be asked, since making an `AbortSignal` is slow.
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
