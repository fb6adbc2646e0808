import { parseList } from '../addresses.js';
import type { Setting } from '../setting.js';
import * as value from '../values.js';

const extensions: value.ValueType<string[]> = {
  expected: 'a list of extensions, such as jpg, png, tar.gz',
  parse: (text) =>
    parseList(text, ',', (item) => /^(?:\*?\.)?([\w+-]+(?:\.[\w+-]+)*)$/.exec(item)?.[1]!.toLowerCase()),
};

const publicUrl: value.ValueType<string> = {
  expected: 'an http or https URL with no query, such as https://files.example',
  parse(text) {
    const url = URL.parse(text);
    const isPlain = url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname;
    return isPlain ? url.href.replace(/\/+$/, '') : undefined;
  },
};

/** It may hold a password. */
const redisUrl: value.ValueType<string> = {
  expected: 'a URL like redis://user:password@host:6379/0, or rediss:// for TLS',
  secret: true,
  parse(text) {
    const url = URL.parse(text);
    return url?.hostname && /^rediss?:$/.test(url.protocol) && /^\/?\d*$/.test(url.pathname) && !url.hash
      ? text
      : undefined;
  },
};

export const api = {
  'edge.api.jwt_secret': {
    type: value.secret,
    otherwise: 'off',
    meaning: 'Turns on `/api/` and `/upload/`, for bearer JWTs signed with HS256 and this secret.',
  },
  'edge.api.backend': {
    type: value.oneOf('fastdfs', 'local', 's3', 'hybrid'),
    default: 'fastdfs',
    meaning: 'Where uploads are stored.',
  },
  'edge.api.group': {
    type: value.groupName,
    otherwise: "the tracker's choice, or this node's group if URLs name none",
    meaning: 'The group that takes uploads.',
  },
  'edge.api.directory': {
    type: value.filePath,
    otherwise:
      '`api` in `$STATE_DIRECTORY` or `~/.local/state/fdfs-edge`; for `local`, `edge-api` beside the first `data`',
    meaning: 'Holds the state and the spool. It may not be inside a store path.',
  },
  'edge.api.public_url': {
    type: publicUrl,
    otherwise: "from `Host`, and a trusted proxy's `X-Forwarded-Proto`",
    meaning: 'What the URLs in replies start with.',
  },
  'edge.api.redis_url': {
    type: redisUrl,
    meaning: 'Keep state in Redis and chunks in the backend, so that any node can take any chunk.',
  },
  'edge.api.max_file_size': {
    type: value.size('0', '65536GB'),
    default: '10GB',
    meaning: 'The largest upload.',
  },
  'edge.api.allowed_extensions': {
    type: extensions,
    otherwise: 'any',
    meaning: 'Take only files whose names end in these.',
  },
  'edge.api.denied_extensions': { type: extensions, meaning: 'Refuse files whose names end in these.' },
  'edge.api.max_uploads': {
    type: value.integer(1, 65_535),
    default: '64',
    meaning: 'Request bodies read at once, per worker. Others wait their turn.',
  },
  'edge.api.max_uploads_per_owner': {
    type: value.integer(1, 65_535),
    default: '16',
    meaning: "How many of those may be one owner's. Raise it if all your uploads have one `sub`.",
  },
  'edge.api.spool_size': {
    type: value.size('0', '65536GB'),
    default: '20GB',
    meaning:
      'For the chunks of all unfinished uploads together, and again for forms and bodies of unknown length.',
  },
  'edge.api.spool_size_per_owner': {
    type: value.size('0', '65536GB'),
    otherwise: "half the spool, or more for an owner's only upload",
    meaning: "How much of it one owner's uploads may reserve. Raise it if all your uploads have one `sub`.",
  },
  'edge.api.resume_by_name': {
    type: value.boolean,
    default: 'false',
    meaning:
      'Let a client that sends no hash or date skip stored chunks. Two files of one name and size then mix.',
  },
  'edge.api.upload_ttl': {
    type: value.duration('1s', '8760h'),
    default: '24h',
    meaning: 'How long an unfinished upload is kept after its last chunk.',
  },
} satisfies Record<string, Setting>;
