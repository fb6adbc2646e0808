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
    meaning: 'Turns on the upload API. Clients send a bearer JWT that is signed with this secret and HS256.',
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
    meaning:
      'Where folder listings, hashes and unfinished uploads are kept. It must be outside the store paths.',
  },
  'edge.api.public_url': {
    type: publicUrl,
    otherwise: "from `Host`, and a trusted proxy's `X-Forwarded-Proto`",
    meaning: 'The start of every URL that the upload API returns.',
  },
  'edge.api.redis_url': {
    type: redisUrl,
    meaning:
      'Keeps upload records in Redis and chunks in the backend, so that one upload can use several nodes.',
  },
  'edge.api.max_file_size': {
    type: value.size('0', '65536GB'),
    default: '10GB',
    meaning: 'The largest file that can be uploaded.',
  },
  'edge.api.allowed_extensions': {
    type: extensions,
    otherwise: 'any',
    meaning: 'Accepts only files with these extensions.',
  },
  'edge.api.denied_extensions': { type: extensions, meaning: 'Refuses files with these extensions.' },
  'edge.api.max_uploads': {
    type: value.integer(1, 65_535),
    default: '64',
    meaning: 'How many request bodies each worker reads at once. Further requests wait in a queue.',
  },
  'edge.api.max_uploads_per_owner': {
    type: value.integer(1, 65_535),
    default: '16',
    meaning: 'The same limit for a single owner. Raise it if all your tokens have the same `sub`.',
  },
  'edge.api.spool_size': {
    type: value.size('0', '65536GB'),
    default: '20GB',
    meaning:
      'Space for the chunks of all unfinished uploads. Forms and bodies of unknown length have a separate space of the same size.',
  },
  'edge.api.spool_size_per_owner': {
    type: value.size('0', '65536GB'),
    otherwise: "half the spool, or more for an owner's only upload",
    meaning:
      'How much of `edge.api.spool_size` one owner may reserve. Raise it if all your tokens have the same `sub`.',
  },
  'edge.api.resume_by_name': {
    type: value.boolean,
    default: 'false',
    meaning:
      'Lets a client resume by name and size alone. Two files with the same name and size can then be mixed up.',
  },
  'edge.api.upload_ttl': {
    type: value.duration('1s', '8760h'),
    default: '24h',
    meaning: 'How long an unfinished upload is kept after its last chunk.',
  },
} satisfies Record<string, Setting>;
