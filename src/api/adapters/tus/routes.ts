// tus 1.0.0. @tus/server implements the protocol. Tokens, CORS, errors and logs are handled as on other routes.
import { Metadata, Server, TUS_RESUMABLE } from '@tus/server';
import { badRequest, ExplainedRefusal, Refusal, type RefusalReason } from '../../../http/refusal.js';
import type { Reply, ReplyHeaders } from '../../../http/reply.js';
import { lengthOf } from '../../http/body.js';
import { jsonReply } from '../../http/json.js';
import type { Call, Caller, Route } from '../../route.js';
import type { Services } from '../../services.js';
import type { StoredFile } from '../../stored-file.js';
import { TusBody } from './body.js';
import { checksumsOf } from './checksums.js';
import { TusStore } from './store.js';

const PATH = '/api/tus';
const UPLOAD_PATH = `${PATH}/{upload}`;
const BYTES_TYPE = 'application/offset+octet-stream';
const VERSION = { 'Tus-Resumable': TUS_RESUMABLE };
/** How long a PATCH goes on once another request wants its upload, as when its client has reconnected. */
const HANDOVER_MS = 100;

/** What passes between us and the library, in either direction. */
const PROTOCOL_HEADER = /^(?:tus-|upload-|location$)/;
const REASONS: Readonly<Record<number, RefusalReason>> = {
  404: 'not_found',
  409: 'conflict',
  410: 'not_found',
  412: 'precondition',
  413: 'too_large',
  501: 'unsupported',
};

export function tusRoutes(services: Services): Route[] {
  async function handleTus(method: string, call: Call, owner: string): Promise<Reply> {
    checkVersion(method, call.request);
    const concat = method === 'POST' ? call.request.headers['upload-concat'] : undefined;
    const store = new TusStore(services, owner, checksumsOf(call.request), concat === 'partial');
    const response =
      concat === undefined || concat === 'partial'
        ? await askLibrary(services, store, method, call)
        : await concatenate(store, concat, call);
    const file = await store.finish();
    const headers = {
      ...Object.fromEntries([...response.headers].filter(([name]) => PROTOCOL_HEADER.test(name))),
      ...(method === 'HEAD' && store.concat && { 'Upload-Concat': store.concat }),
      'Cache-Control': 'no-store',
      ...(response.status !== 204 && { 'Content-Length': '0' }),
      ...(file && headersFor(services.files.present(file, call))),
    };
    return { status: response.status, headers, body: [] };
  }

  const as = (method: string) => (call: Call, caller: Caller) =>
    handleTus(method, call, caller.owner).catch(withVersion);

  /** For clients and proxies that cannot send PATCH or DELETE. */
  function overridden(call: Call, caller: Caller): Promise<Reply> {
    const method = call.request.headers['x-http-method-override'];
    if (method !== 'PATCH' && method !== 'DELETE')
      throw badRequest('X-HTTP-Method-Override must be PATCH or DELETE');
    return as(method)(call, caller);
  }

  /** This route is an addition to tus. */
  async function describe(call: Call, { owner }: Caller): Promise<Reply> {
    const store = new TusStore(services, owner);
    const { offset, size } = await store.getUpload(call.params.upload!);
    const file = await store.finish();
    return jsonReply(200, {
      uploaded: file !== undefined,
      offset,
      size,
      ...(file && services.files.present(file, call)),
    });
  }

  return [
    { method: 'OPTIONS', path: PATH, scope: 'none', handle: (call) => handleTus('OPTIONS', call, '') },
    { method: 'POST', path: PATH, scope: 'upload', handle: as('POST') },
    { method: 'HEAD', path: UPLOAD_PATH, scope: 'upload', handle: as('HEAD') },
    { method: 'PATCH', path: UPLOAD_PATH, scope: 'upload', handle: as('PATCH') },
    { method: 'DELETE', path: UPLOAD_PATH, scope: 'upload', handle: as('DELETE') },
    { method: 'POST', path: UPLOAD_PATH, scope: 'upload', handle: overridden },
    { method: 'GET', path: UPLOAD_PATH, scope: 'upload', handle: describe },
  ];
}

/** The protocol has 412 for this, where the library has 400. */
function checkVersion(method: string, { headers }: Call['request']): void {
  if (method !== 'OPTIONS' && headers['tus-resumable'] !== TUS_RESUMABLE)
    throw new ExplainedRefusal('precondition', `Tus-Resumable must be ${TUS_RESUMABLE}`, {
      'Tus-Version': TUS_RESUMABLE,
    });
}

/** Creates a final upload. The library has no concatenation, so it never sees `Upload-Concat`. */
async function concatenate(store: TusStore, concat: string, { request, baseUrl }: Call): Promise<Response> {
  if (!concat.startsWith('final;')) throw badRequest('Upload-Concat must be "partial", or "final;" and URLs');
  if (lengthOf(request) !== 0) throw badRequest('a final upload takes no bytes of its own');
  const id = await store.concatenate(concat, metadataIn(request.headers['upload-metadata']));
  return new Response(null, { status: 201, headers: { ...VERSION, Location: `${baseUrl}${PATH}/${id}` } });
}

function metadataIn(header: string | undefined): Record<string, string | null> | undefined {
  try {
    return header ? Metadata.parse(header) : undefined;
  } catch {
    throw badRequest('Upload-Metadata must be pairs of a key and a value in base64, separated by commas');
  }
}

/** Gives a response of success. @throws Refusal, or whatever the engine threw. */
async function askLibrary(
  { rules, files }: Services,
  store: TusStore,
  method: string,
  { request, params, baseUrl }: Call,
): Promise<Response> {
  // The protocol has 415 for this, where the library has 400.
  if (method === 'PATCH' && request.headers['content-type'] !== BYTES_TYPE)
    throw new ExplainedRefusal('media_type', `Content-Type must be ${BYTES_TYPE}`);
  // So that the refusal names the limit, which the library's does not.
  files.check({ owner: '', name: '' }, Number(request.headers['upload-length']) || 0);

  let failure: Error | undefined;
  const server = new Server({
    path: PATH,
    datastore: store,
    locker: store,
    maxSize: rules.maxFileBytes,
    lockDrainTimeout: HANDOVER_MS,
    generateUrl: (_, { id }) => `${baseUrl}${PATH}/${id}`,
    getFileIdFromRequest: () => params.upload,
    onResponseError(_, error) {
      if (!('status_code' in error)) failure = error;
      return undefined;
    },
  });
  const headers = Object.entries(request.headers).filter(
    ([name]) =>
      name !== 'upload-concat' && (PROTOCOL_HEADER.test(name) || /^content-(?:type|length)$/.test(name)),
  ) as [string, string][];
  const body = new TusBody(request);
  const hasBody = request.body && (method === 'POST' || method === 'PATCH');
  const response = await server.handleWeb(
    new Request(`http://tus.invalid${PATH}`, {
      method,
      headers,
      ...(hasBody && { body: body.stream, duplex: 'half' }),
    }),
  );

  const cause = body.failure ?? failure;
  if (cause) throw cause;
  if (response.ok) return response;
  throw new ExplainedRefusal(REASONS[response.status] ?? 'bad_request', (await response.text()).trim());
}

/** An id may be in any script, and a header may not. */
function headersFor({ id, url, md5 }: StoredFile & { url: string }): ReplyHeaders {
  const headers = { 'Upload-File-Id': encodeURI(id), 'Upload-File-Url': url, 'Upload-File-Md5': md5 };
  return { ...headers, 'Access-Control-Expose-Headers': Object.keys(headers).join(', ') };
}

/** The protocol wants its version on errors too. */
function withVersion(error: unknown): never {
  if (!(error instanceof Refusal)) throw error;
  const Kind = error instanceof ExplainedRefusal ? ExplainedRefusal : Refusal;
  throw new Kind(error.reason, error.message, { ...error.headers, ...VERSION });
}
