// A chunk that is stored as a file of its own looks like success to its client, and the real file is lost. So routes
// for whole files refuse any request that says it is one of several parts, in the words of any library.
import { badRequest } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';
import { parseJsonObject } from '../http/body.js';

const PIECE = '(?:chunk|part|slice|block|shard|piece|segment|fragment)';
const PREFIX = '(?:x|flow|resumable|dz|qq)?(?:upload(?:er)?|file)?';

/** These match a name in lower case and without punctuation, so `total_chunks` and `X-Total-Chunks` are the same. */
const COUNT = new RegExp(
  `^${PREFIX}(?:(?:total|num|numberof)?${PIECE}s|(?:total)?${PIECE}s?(?:count|total)|total${PIECE}(?:num|number)?)$`,
);
const POSITION = new RegExp(
  `^${PREFIX}(?:current|cur)?(?:chunk(?:id|start)?|startoffset|${PIECE}(?:index|idx|number|num|no|seq|(?:byte)?offset))$`,
);
const CHUNK_HASH = new RegExp(`^${PREFIX}(?:chunk|slice)(?:hash|md5|sha256)$`);
const CHUNK_SIZE = new RegExp(`^${PREFIX}(?:current|cur)?${PIECE}size$`);
const FILE_SIZE = new RegExp(`^${PREFIX}(?:total)?(?:file)?size$`);

/** Words that are too common to mean a chunk unless they come in a pair. */
const PAIRS: readonly (readonly [position: RegExp, total: RegExp])[] = [
  [new RegExp(`^(?:index|current|${PIECE})$`), /^(?:total|totalcount|count)$/],
  [/^(?:offset|start)$/, /^(?:total|totalsize|filesize|size)$/],
];

/** A field that only one library sends, and that library's route. */
const ROUTES: readonly (readonly [field: RegExp, route: string])[] = [
  [/^dzuuid$/, '/upload/dropzone'],
  [/^(?:flow|resumable)?identifier$/, '/upload/resumable'],
  [/^lastmodifieddate$/, '/upload/webuploader'],
  [/^file(?:md5|sha256)$/, '/upload/chunk'],
  [/^chunks$/, '/upload/plupload'],
];

/** @throws Refusal that names the right route, if the headers or `fields` describe a chunk. */
export function refuseChunk({ headers }: Request, fields: Iterable<readonly [string, string]>): void {
  if (headers['tus-resumable'] !== undefined) throw refusal('Tus-Resumable', '/api/tus');
  const header = ['Upload-Offset', 'Upload-Length', 'Content-Range'].find(
    (name) => name.toLowerCase() in headers,
  );
  if (header) throw refusal(header, header === 'Upload-Length' ? '/upload/filepond' : '/api/tus');

  const values = new Map<string, string>();
  // Proxies add headers about shards and segments of their own.
  const chunkHeaders = Object.entries(headers).filter(([name]) => /chunk|part|block/.test(name));
  for (const [name, value] of [...fields, ...chunkHeaders].flatMap(withJsonMembers))
    if (value) values.set(name.toLowerCase().replace(/[^a-z\d]/g, ''), value);
  const chunkField = chunkFieldIn(values);
  if (!chunkField) return;
  const names = [...values.keys()];
  const route = ROUTES.find(([field]) => names.some((name) => field.test(name)))?.[1];
  throw refusal(chunkField, route ?? '/upload/chunk');
}

/**
 * Kendo UI and DevExtreme describe a chunk in one field of JSON. Only its numbers are taken, since the API's own
 * `metadata` holds text under any name.
 */
function withJsonMembers(
  field: readonly [string, string | undefined],
): (readonly [string, string | undefined])[] {
  const [name, value] = field;
  if (!/chunk|metadata/i.test(name) || !value?.startsWith('{')) return [field];
  try {
    return Object.entries(parseJsonObject(value, name)).flatMap(([member, content]) =>
      typeof content === 'number' ? [[member, String(content)] as const] : [],
    );
  } catch {
    return [field];
  }
}

/** The name of the field that marks the request as a chunk. A request with a chunk count of one is a whole file. */
function chunkFieldIn(values: ReadonlyMap<string, string>): string | undefined {
  const numbers = new Map(
    [...values].filter(([, text]) => /^\d+$/.test(text)).map(([name, text]) => [name, +text]),
  );
  const named = (pattern: RegExp): [string, number][] => [...numbers].filter(([name]) => pattern.test(name));
  const [counts, positions] = [named(COUNT), named(POSITION)];
  if (counts.length > 0) return [...counts, ...positions].find(([, number]) => number > 1)?.[0];
  if (positions.length > 0) return positions[0]![0];
  const [chunkSize, fileSize] = [named(CHUNK_SIZE)[0], named(FILE_SIZE)[0]];
  if (chunkSize && fileSize && chunkSize[1] > 0 && chunkSize[1] < fileSize[1]) return chunkSize[0];
  const hash = [...values.keys()].find((name) => CHUNK_HASH.test(name));
  if (hash) return hash;
  const pair = PAIRS.find(
    ([at, total]) => named(at).length > 0 && named(total).some(([, number]) => number > 1),
  );
  return pair && named(pair[0])[0]![0];
}

function refusal(field: string, route: string): Error {
  return badRequest(
    `${field} says that this is part of a file, and this route would store it as a whole one; send it to ${route}`,
  );
}
