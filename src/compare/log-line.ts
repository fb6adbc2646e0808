// Finds the request in one line of an access log. Every string here has one character per byte.

export interface LoggedGet {
  /** A path and query that is safe on a request line. Any scheme and host in the log have been removed. */
  readonly target: string;
  readonly status?: number;
  readonly referer?: string;
}

export type LogLine = LoggedGet | 'other method' | 'no request';

interface Fields {
  readonly method?: string;
  readonly target?: string;
  readonly status?: string;
  readonly referer?: string;
}

/** The longest request line that nginx takes by default. */
const MAX_TARGET_BYTES = 8192;

const METHOD =
  /(?<![\w/.-])(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|PRI|PROPFIND)(?=[\s"',;|])/;
/** What follows the method in `$request`. Before 1.21.1, nginx let a target hold spaces. */
const REST_OF_REQUEST = /^ +((?:[^"\\\t]|\\.){1,32768}?) HTTP\/\d[.\d]*/;
/** For formats that log the method and the target as separate fields. */
const TARGET_FIELD = /^[\s"',;|]+(https?:\/\/[^\s"|]*)|[\s"',;|:=](\/(?!\/)[^\s"|]*)/i;
const STATUS_FIELD = /(?:^|[\s"',;|:=])([1-5]\d\d)(?![\w.])/;
/** A URL after a space is not taken, since crawlers put theirs in the user agent. */
const REFERER_FIELD = /(?:["|\t]|referr?er[:=])(https?:\/\/[^\s"|]+)/i;
const SCHEME_AND_AUTHORITY = /^https?:\/\/[^/?#]*/i;

/** The names that JSON formats give to each field, best first. */
const JSON_KEYS = {
  request: ['request', 'requestline', 'req'],
  method: ['requestmethod', 'method', 'httpmethod', 'verb'],
  target: ['requesturi', 'requesturl', 'url', 'uri', 'requestpath', 'path', 'request'],
  query: ['args', 'querystring', 'query'],
  status: ['status', 'statuscode', 'response'],
  referer: ['httpreferer', 'referer', 'httpreferrer', 'referrer'],
  /** Docker and log shippers wrap a whole line. */
  line: ['log', 'message'],
};

export function parseLogLine(line: string): LogLine {
  const { method, target, status, referer } = fieldsOf(line);
  if (method === undefined) return 'no request';
  if (method !== 'GET') return 'other method';
  const path = target === undefined ? undefined : originForm(target);
  if (path === undefined) return 'no request';
  return {
    target: path,
    status: Number(status) || undefined,
    referer: referer && /^https?:\/\/[!-~\x80-\xff]{1,2048}$/i.test(referer) ? referer : undefined,
  };
}

function fieldsOf(line: string): Fields {
  const record = jsonIn(line);
  return (record && jsonFields(record)) ?? textFields(line);
}

/** The first method on the line counts, so that a user agent or a body cannot pass for the request. */
function textFields(line: string): Fields {
  const method = METHOD.exec(line);
  if (!method) return {};
  const rest = line.slice(method.index + method[0].length);
  const found = REST_OF_REQUEST.exec(rest) ?? TARGET_FIELD.exec(rest);
  if (!found) return { method: method[0] };
  const tail = rest.slice(found.index + found[0].length);
  const referer = REFERER_FIELD.exec(tail)?.[1];
  return {
    method: method[0],
    target: unescaped(found[1] ?? found[2]!),
    status: STATUS_FIELD.exec(tail)?.[1],
    referer: referer && unescaped(referer),
  };
}

/** Undoes nginx's `\xHH`, and the `\"` and `\\` of its `escape=json` and of Apache. */
function unescaped(text: string): string {
  return text.replace(/\\(?:x([\da-f]{2})|(["\\]))/gi, (_, hex?: string, character?: string) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : character!,
  );
}

function jsonIn(line: string): object | undefined {
  const start = line.indexOf('{"') >= 0 ? line.indexOf('{"') : line.search(/\{\s+"/);
  // JSON after a request is a logged body, and not the record.
  if (start < 0 || METHOD.test(line.slice(0, start))) return undefined;
  // A format that lacks `escape=json` has nginx's own escapes inside its strings.
  const text = line
    .slice(start, line.lastIndexOf('}') + 1)
    .replace(/\\(?:x([\da-f]{2})|.)/gi, (escape, hex?: string) => (hex ? `\\u00${hex}` : escape));
  try {
    return JSON.parse(text) as object;
  } catch {
    return undefined;
  }
}

function jsonFields(record: object): Fields | undefined {
  const values = flatten(record);
  const field = (name: keyof typeof JSON_KEYS): string | undefined =>
    JSON_KEYS[name].map((key) => values.get(key)).find((value) => value && value !== '-');
  const [status, referer, query] = [field('status'), field('referer'), field('query')];

  const [, method, target] = /^([A-Z]+) +(.+?)(?: HTTP\/[\d.]+)?$/s.exec(field('request') ?? '') ?? [];
  if (method) return { method, target, status, referer };
  const path = field('target');
  if (path === undefined) return field('line') === undefined ? undefined : fieldsOf(field('line')!);
  return {
    // A format may leave the method out. Asking with GET changes nothing on the servers.
    method: field('method') ?? 'GET',
    target: query && !path.includes('?') ? `${path}?${query.replace(/^\?/, '')}` : path,
    status,
    referer,
  };
}

/** The values of a record and of the objects in it, by their keys' letters in lower case. The outermost wins. */
function flatten(record: object): Map<string, string> {
  const values = new Map<string, string>();
  const objects = [record];
  for (const object of objects) {
    for (const [key, value] of Object.entries(object) as [string, unknown][]) {
      const name = key.toLowerCase().replace(/[^a-z]/g, '');
      if (typeof value === 'object' && value) objects.push(value);
      else if (!values.has(name)) values.set(name, asBytes(String((value as string | null) ?? '')));
    }
  }
  return values;
}

/** JSON's `\uXXXX` can give characters that are no single byte. */
function asBytes(text: string): string {
  return text.replace(/[^\0-\xff]+/g, (wide) => Buffer.from(wide).toString('latin1'));
}

function originForm(target: string): string | undefined {
  const path = SCHEME_AND_AUTHORITY.test(target)
    ? target.replace(SCHEME_AND_AUTHORITY, '').replace(/^(?!\/)/, '/')
    : target;
  if (path.length > MAX_TARGET_BYTES || !/^\/[ -~\x80-\xff]*$/.test(path)) return undefined;
  return path.replaceAll(' ', '%20');
}
