// URLs that let whoever holds them upload one particular file, with no bearer token.
import { badRequest } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import { unixSeconds } from '../../util/time.js';
import { parseUrlencoded } from '../http/body.js';
import type { Choice } from '../backend/destination.js';
import { jsonReply } from '../http/json.js';
import { Seal } from '../http/seal.js';
import type { Chunk } from '../resumable/upload.js';
import type { Call, Caller, Route } from '../route.js';
import type { Services } from '../services.js';
import { Fields } from './fields.js';
import { evenLayout, sizeOfChunk, type Layout } from './layout.js';
import { fieldsOf, rawChunk } from './submission.js';
import { Transfer } from './transfer.js';

const PATH = '/upload/presigned';
const DEFAULT_LIFE_SECONDS = 3600;
const MAX_LIFE_SECONDS = 7 * 24 * 3600;
/** As in S3. The reply has a URL for each. */
const MAX_PARTS = 10_000;

/** What the URLs are bound to. Nothing is stored until they are used. */
interface Grant extends Choice {
  readonly owner: string;
  readonly name: string;
  readonly path?: string;
  readonly size: number;
  readonly md5: string;
  /** Absent for a whole file. */
  readonly partSize?: number;
}

export function presignedRoutes(services: Services): Route[] {
  const seal = new Seal<Grant>(services.rules.jwtSecret, 'upload');

  /** Equal grants share an upload, so new URLs resume where expired ones stopped. */
  function transferOf(grant: Grant): Transfer {
    const { owner, name, path, size, md5, bucket, keyFolder } = grant;
    const { chunkSize, chunkCount } = layoutOf(grant);
    const identity = ['presigned', md5, size, chunkSize, name, path];
    return new Transfer(services, { owner, name, path, size, md5, chunkCount, bucket, keyFolder }, identity);
  }

  async function presign(call: Call, caller: Caller): Promise<Reply> {
    const fields = await fieldsOf(call);
    const grant = { ...grantOf(fields, caller), ...fields.choice(services.config) };
    const expiresAt =
      unixSeconds() + (fields.integer('expiresIn', 1, MAX_LIFE_SECONDS) ?? DEFAULT_LIFE_SECONDS);
    const transfer = transferOf(grant);
    const { chunkCount } = layoutOf(grant);
    if (chunkCount > MAX_PARTS)
      throw badRequest(
        `partSize must be at least ${Math.ceil(grant.size / MAX_PARTS)}, for ${MAX_PARTS} parts`,
      );
    const { file, chunks } = await transfer.progress();
    if (file) return transfer.reply(call, file, { uploaded: true });

    const query = seal.seal(grant, expiresAt);
    const urlOf = (tail: string): string => `${call.baseUrl}${PATH}/${tail}?${query}`;
    const targets = grant.partSize
      ? { partUrls: Array.from({ length: chunkCount }, (_, index) => urlOf(`parts/${index + 1}`)) }
      : { uploadUrl: urlOf('file') };
    return jsonReply(200, {
      uploaded: false,
      parts: partNumbers(chunks),
      ...targets,
      progressUrl: urlOf('progress'),
      completeUrl: urlOf('complete'),
      expiresAt,
    });
  }

  async function putFile(call: Call): Promise<Reply> {
    const grant = seal.unseal(call.query);
    if (layoutOf(grant).chunkCount > 1) throw badRequest('this upload is in parts');
    const transfer = transferOf(grant);
    return transfer.reply(call, await transfer.putAndMerge(chunkOf(call, grant, 0)));
  }

  async function putPart(call: Call): Promise<Reply> {
    const grant = seal.unseal(call.query);
    const params = new Fields(new Map(Object.entries(call.params)));
    const part = params.requiredInteger('part', 1, layoutOf(grant).chunkCount);
    const { stored } = await transferOf(grant).put(chunkOf(call, grant, part - 1));
    return jsonReply(200, { part, stored });
  }

  async function progress(call: Call): Promise<Reply> {
    const grant = seal.unseal(call.query);
    const transfer = transferOf(grant);
    const { file, chunks } = await transfer.progress();
    if (file) return transfer.reply(call, file, { uploaded: true });
    return jsonReply(200, {
      uploaded: false,
      parts: partNumbers(chunks),
      totalParts: layoutOf(grant).chunkCount,
    });
  }

  async function complete(call: Call): Promise<Reply> {
    return transferOf(seal.unseal(call.query)).replyToMerge(call);
  }

  const ownerOf = (call: Call): string => seal.unseal(call.query).owner;

  return [
    { method: 'POST', path: '/api/presign', scope: 'upload', handle: presign },
    { method: 'PUT', path: `${PATH}/file`, scope: 'none', ownerOf, handle: putFile },
    { method: 'PUT', path: `${PATH}/parts/{part}`, scope: 'none', ownerOf, handle: putPart },
    { method: 'GET', path: `${PATH}/progress`, scope: 'none', handle: progress },
    { method: 'POST', path: `${PATH}/complete`, scope: 'none', handle: complete },
  ];
}

function grantOf(fields: Fields, { owner }: Caller): Grant {
  return {
    owner,
    name: fields.requiredText('name'),
    path: fields.text('relativePath'),
    size: fields.requiredInteger('size'),
    md5: fields.requiredMd5('md5'),
    partSize: fields.integer('partSize', 1),
  };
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
