// A chunk that is stored as a file of its own looks like success to its client, and the real file is lost. So routes
// for whole files refuse any request that says it is one of several parts, in the words of any library.
import { badRequest } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';

const PIECE = '(?:chunk|part|slice|block|shard|piece|segment|fragment)';
const PREFIX = '(?:x|flow|resumable|dz|qq)?(?:upload(?:er)?|file)?';

/** These match a name in lower case and without punctuation, so `total_chunks` and `X-Total-Chunks` are the same. */
const COUNT = new RegExp(
  `^${PREFIX}(?:(?:total|num|numberof)?${PIECE}s|(?:total)?${PIECE}s?(?:count|total)|total${PIECE}(?:num|number)?)$`,
);
const POSITION = new RegExp(
  `^${PREFIX}(?:current|cur)?(?:chunk(?:id)?|${PIECE}(?:index|idx|number|num|no|seq|(?:byte)?offset))$`,
);

/** Words that are too common to mean a chunk unless they come in a pair. */
const PAIRS: readonly (readonly [position: RegExp, total: RegExp])[] = [
  [/^(?:index|current)$/, /^total(?:count)?$/],
  [/^(?:offset|start)$/, /^(?:total|totalsize|filesize)$/],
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
  for (const [name, value] of [...fields, ...chunkHeaders])
    if (value) values.set(name.toLowerCase().replace(/[^a-z\d]/g, ''), value);
  const chunkField = chunkFieldIn(values);
  if (!chunkField) return;
  const names = [...values.keys()];
  const route = ROUTES.find(([field]) => names.some((name) => field.test(name)))?.[1];
  throw refusal(chunkField, route ?? '/upload/chunk');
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
