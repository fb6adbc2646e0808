// URLs that let whoever holds them upload one particular file, with no bearer token.
import { randomBytes } from 'node:crypto';
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { unixSeconds } from '../../util/time.js';
import { parseUrlencoded } from '../http/body.js';
import type { Choice } from '../backend/destination.js';
import { jsonReply } from '../http/json.js';
import { UrlSigner } from '../http/url-signer.js';
import type { Chunk } from '../resumable/upload.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import type { Hashes, StoredFile } from '../stored-file.js';
import { Fields } from './fields.js';
import { evenLayout, sizeOfChunk, type Layout } from './layout.js';
import { fieldsOf, rawChunk } from './read-request.js';
import { replyToCancel, ChunkedUpload, type Progress } from './chunked-upload.js';

const PATH = '/upload/presigned';
const DEFAULT_LIFE_SECONDS = 3600;
const MAX_LIFE_SECONDS = 7 * 24 * 3600;
/** As in S3. The reply has a URL for each. */
const MAX_PARTS = 10_000;

/** What the URLs are bound to. Nothing is stored until they are used. */
interface Grant extends Choice, Hashes {
  readonly owner: string;
  readonly name: string;
  readonly path?: string;
  readonly size: number;
  /** Random, and only for a grant with no hash, since a name and a size do not tell two files apart. */
  readonly uploadId?: string;
  /** Absent for a whole file. */
  readonly partSize?: number;
}

export function presignedRoutes(services: Services): Route[] {
  const signer = new UrlSigner<Grant>(services.rules.jwtSecret, 'upload');

  /** Equal grants share an upload, so new URLs resume where expired ones stopped. */
  function uploadOf(grant: Grant): ChunkedUpload {
    const { owner, name, path, size, md5, sha256, uploadId, bucket, keyFolder } = grant;
    const { chunkSize, chunkCount } = layoutOf(grant);
    const identity = ['presigned', uploadId ?? md5 ?? sha256, size, chunkSize, name, path];
    const plan = { owner, name, path, size, md5, sha256, chunkCount, bucket, keyFolder };
    return new ChunkedUpload(services, plan, identity);
  }

  /** With no hash to bind them, the URLs are bound to the first file that they store. */
  async function boundFileOf(grant: Grant): Promise<StoredFile | undefined> {
    return grant.uploadId === undefined ? undefined : uploadOf(grant).merged();
  }

  async function progressOf(grant: Grant): Promise<Progress> {
    const file = await boundFileOf(grant);
    return file ? { file, chunks: [] } : uploadOf(grant).progress();
  }

  async function presign(call: Call, caller: Caller): Promise<Reply> {
    const fields = await fieldsOf(call);
    const grant = { ...grantOf(fields, caller), ...fields.choice(services.config) };
    const expiresAt =
      unixSeconds() + (fields.integer('expiresIn', 1, MAX_LIFE_SECONDS) ?? DEFAULT_LIFE_SECONDS);
    const upload = uploadOf(grant);
    const { chunkCount } = layoutOf(grant);
    if (chunkCount > MAX_PARTS)
      throw badRequest(
        `partSize must be at least ${Math.ceil(grant.size / MAX_PARTS)}, for ${MAX_PARTS} parts`,
      );
    const { file, chunks } = await progressOf(grant);
    if (file) return upload.reply(call, file, { uploaded: true });

    const query = signer.sign(grant, expiresAt);
    const urlOf = (tail: string): string => `${call.baseUrl}${PATH}/${tail}?${query}`;
    const targets = grant.partSize
      ? { partUrls: Array.from({ length: chunkCount }, (_, index) => urlOf(`parts/${index + 1}`)) }
      : { uploadUrl: urlOf('file') };
    return jsonReply(200, {
      uploaded: false,
      uploadId: grant.uploadId,
      parts: partNumbers(chunks),
      ...targets,
      progressUrl: urlOf('progress'),
      completeUrl: urlOf('complete'),
      cancelUrl: urlOf('cancel'),
      expiresAt,
    });
  }

  async function putFile(call: Call): Promise<Reply> {
    const grant = signer.verify(call.query);
    if (layoutOf(grant).chunkCount > 1) throw badRequest('this upload is in parts');
    const upload = uploadOf(grant);
    const chunk = chunkOf(call, grant, 0);
    const md5 = (await boundFileOf(grant))?.md5 ?? chunk.md5;
    return upload.reply(call, await upload.putAndMerge(call, { ...chunk, md5 }));
  }

  async function putPart(call: Call): Promise<Reply> {
    const grant = signer.verify(call.query);
    const params = new Fields(new Map(Object.entries(call.params)));
    const part = params.requiredInteger('part', 1, layoutOf(grant).chunkCount);
    if (await boundFileOf(grant)) throw new ExplainedRefusal('conflict', 'this upload is already complete');
    const { stored } = await uploadOf(grant).put(chunkOf(call, grant, part - 1));
    return jsonReply(200, { part, stored });
  }

  async function progress(call: Call): Promise<Reply> {
    const grant = signer.verify(call.query);
    const upload = uploadOf(grant);
    const { file, chunks } = await progressOf(grant);
    if (file) return upload.reply(call, file, { uploaded: true });
    return jsonReply(200, {
      uploaded: false,
      parts: partNumbers(chunks),
      totalParts: layoutOf(grant).chunkCount,
    });
  }

  async function complete(call: Call): Promise<Reply> {
    return uploadOf(signer.verify(call.query)).replyToMerge(call);
  }

  /** A finished upload stays, or its URLs could store a second file. */
  async function cancel(call: Call): Promise<Reply> {
    const grant = signer.verify(call.query);
    return replyToCancel((await boundFileOf(grant)) ? undefined : uploadOf(grant));
  }

  const ownerOf = (call: Call): string => signer.verify(call.query).owner;

  return [
    { method: 'POST', path: '/api/presign', scope: 'upload', handle: presign },
    { method: 'PUT', path: `${PATH}/file`, scope: 'none', ownerOf, handle: putFile },
    { method: 'PUT', path: `${PATH}/parts/{part}`, scope: 'none', ownerOf, handle: putPart },
    { method: 'GET', path: `${PATH}/progress`, scope: 'none', handle: progress },
    { method: 'POST', path: `${PATH}/complete`, scope: 'none', handle: complete },
    { method: 'POST', path: `${PATH}/cancel`, scope: 'none', handle: cancel },
  ];
}

function grantOf(fields: Fields, { owner }: Caller): Grant {
  const [md5, sha256] = [fields.md5('md5'), fields.sha256('sha256')];
  return {
    owner,
    name: fields.requiredText('name'),
    path: fields.text('relativePath'),
    size: fields.requiredInteger('size'),
    md5,
    sha256,
    uploadId: (md5 ?? sha256) ? undefined : uploadIdIn(fields),
    partSize: fields.integer('partSize', 1),
  };
}

function uploadIdIn(fields: Fields): string {
  const uploadId = fields.text('uploadId') ?? randomBytes(16).toString('hex');
  if (!/^[\da-f]{32}$/.test(uploadId))
    throw badRequest('uploadId must be from an earlier reply of this route');
  return uploadId;
}

function layoutOf({ size, partSize }: Grant): Layout {
  return evenLayout(size, partSize ?? Math.max(size, 1));
}

function partNumbers(chunks: readonly number[]): number[] {
  return chunks.map((index) => index + 1);
}

function chunkOf({ request, query }: Call, grant: Grant, index: number): Chunk {
  const size = sizeOfChunk(layoutOf(grant), index);
  const content = rawChunk(request, new Fields(parseUrlencoded(query)));
  if ((content.size ?? size) !== size) throw badRequest(`this URL takes exactly ${size} bytes`);
  return { ...content, index, size };
}
