import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseList } from '../addresses.js';
import type { Group } from '../config.js';
import type { Settings } from '../settings.js';
import type { Setting } from '../table.js';
import * as value from '../values.js';
import { checkOutsideStores } from './directory.js';

export interface ApiRules {
  readonly jwtSecret: Buffer;
  readonly backend: 'fastdfs' | 'local' | 's3' | 'hybrid';
  /** Where uploads go. Absent means the tracker's choice, or for `local` the first group. */
  readonly group?: string;
  /** Holds the embedded state and the spool. It may not exist yet. */
  readonly directory: string;
  readonly redisUrl?: string;
  readonly maxFileBytes: number;
  /** For the chunks of all unfinished uploads together. */
  readonly spoolBytes: number;
  /** Absent means half of it, or more for an owner's only upload. */
  readonly spoolBytesPerOwner?: number;
  /** Whether a name and a size are enough for a client to skip stored chunks. */
  readonly resumesByName: boolean;
  /** How long an upload is kept after its last chunk. */
  readonly uploadTtlMs: number;
  /** In lower case and without the leading dot. Absent when any will do. */
  readonly allowedExtensions?: readonly string[];
  readonly deniedExtensions: readonly string[];
  /** With no final slash. Absent means that each request's `Host` says. */
  readonly publicUrl?: string;
  /** Request bodies being read at once, per worker. */
  readonly maxUploads: number;
  readonly maxUploadsPerOwner: number;
}

/** RFC 7518 §3.2. */
const MIN_SECRET_BYTES = 32;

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

export function readApi(settings: Settings, groups: readonly Group[]): ApiRules | undefined {
  const jwtSecret = settings.get('edge.api.jwt_secret');
  if (!jwtSecret) return undefined;
  if (jwtSecret.length < MIN_SECRET_BYTES)
    settings.warn(
      'edge.api.jwt_secret',
      `under ${MIN_SECRET_BYTES} bytes, it can be guessed from any one token`,
    );
  const backend = settings.get('edge.api.backend');
  const fault = settings.isInvalid('edge.api.backend') ? undefined : faultOf(backend, settings, groups);
  if (fault) settings.error('edge.api.backend', fault);
  else if (backend === 'hybrid' && !settings.entry('tracker_server'))
    settings.warn('edge.api.backend', 'without tracker_server, the API cannot reach FastDFS files');
  return {
    jwtSecret,
    backend,
    group: readGroup(backend, settings, groups),
    directory: readDirectory(backend, settings, groups),
    redisUrl: settings.get('edge.api.redis_url'),
    maxFileBytes: settings.get('edge.api.max_file_size'),
    spoolBytes: settings.get('edge.api.spool_size'),
    spoolBytesPerOwner: settings.get('edge.api.spool_size_per_owner'),
    resumesByName: settings.get('edge.api.resume_by_name'),
    uploadTtlMs: settings.get('edge.api.upload_ttl'),
    allowedExtensions: settings.get('edge.api.allowed_extensions'),
    deniedExtensions: settings.get('edge.api.denied_extensions') ?? [],
    publicUrl: settings.get('edge.api.public_url'),
    maxUploads: settings.get('edge.api.max_uploads'),
    maxUploadsPerOwner: settings.get('edge.api.max_uploads_per_owner'),
  };
}

function faultOf(
  backend: ApiRules['backend'],
  settings: Settings,
  groups: readonly Group[],
): string | undefined {
  const hasTracker = settings.get('tracker_server') !== undefined || settings.isInvalid('tracker_server');
  if (backend === 'fastdfs')
    return hasTracker ? undefined : 'uploads to FastDFS need tracker_server; with no FastDFS, choose local';
  if (backend !== 'local')
    return settings.entry('edge.s3.bucket')?.text || settings.entry('edge.s3.buckets')?.text
      ? undefined
      : 'it needs edge.s3.bucket or edge.s3.buckets, and the other edge.s3 settings';

  // A daemon would neither replicate nor count files that were written behind its back.
  if (hasTracker) return 'it is for a node with no FastDFS, but tracker_server is set; choose fastdfs';
  const daemons = groups
    .flatMap(({ storePaths }) => storePaths)
    .find((store) => fs.existsSync(path.join(store, 'data', '.data_init_flag')));
  return daemons && `${daemons} belongs to a storage daemon; choose fastdfs, or another store path`;
}

function readGroup(
  backend: ApiRules['backend'],
  settings: Settings,
  groups: readonly Group[],
): string | undefined {
  const group = settings.get('edge.api.group');
  // A URL that names no group can only mean this node's.
  const mustBeOurs = backend === 'fastdfs' && settings.get('url_have_group_name') === false;
  if (group && (mustBeOurs || backend === 'local') && !groups.some(({ name }) => name === group)) {
    const needer = mustBeOurs ? 'url_have_group_name = false' : 'the local backend';
    settings.error('edge.api.group', `${needer} needs a group that is stored on this node`);
  }
  return group ?? (mustBeOurs ? groups[0]?.name : undefined);
}

/** Never by base_path, which is often /tmp or a daemon's own. */
function readDirectory(backend: ApiRules['backend'], settings: Settings, groups: readonly Group[]): string {
  const given = settings.get('edge.api.directory');
  // These stores are ours, and the catalogue of their files should be moved and backed up with them.
  const ownStore = backend === 'local' ? groups[0]?.storePaths[0] : undefined;
  if (!given && ownStore) return path.join(ownStore, 'edge-api');
  const directory = given ?? path.resolve(stateHome(), 'api');
  // Commands such as `sign` run where nothing is stored.
  if (!settings.get('edge.allow_missing_stores'))
    checkOutsideStores(settings, 'edge.api.directory', directory, groups);
  return directory;
}

function stateHome(): string {
  const { STATE_DIRECTORY, XDG_STATE_HOME } = process.env;
  // systemd sets the first, and joins several with colons.
  return (
    STATE_DIRECTORY?.split(':')[0] ||
    path.join(XDG_STATE_HOME || path.join(os.homedir(), '.local', 'state'), 'fdfs-edge')
  );
}
