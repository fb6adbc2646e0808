import type { Group } from '../config.js';
import type { Settings } from '../settings.js';
import type { Setting } from '../table.js';
import * as value from '../values.js';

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
  /** How long an upload is kept after its last chunk. */
  readonly uploadTtlMs: number;
}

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
    otherwise: "the tracker's choice",
    meaning: 'The group that takes uploads.',
  },
  'edge.api.directory': { type: value.filePath, meaning: 'Holds the state and the spool.' },
  'edge.api.redis_url': {
    type: value.secret,
    meaning: 'Keep state in Redis and chunks in the backend, so that any node can take any chunk.',
  },
  'edge.api.max_file_size': {
    type: value.size('0', '65536GB'),
    default: '10GB',
    meaning: 'The largest upload.',
  },
  'edge.api.spool_size': {
    type: value.size('0', '65536GB'),
    default: '20GB',
    meaning: 'For the chunks of all unfinished uploads together.',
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
  return {
    jwtSecret,
    backend: settings.get('edge.api.backend'),
    group: settings.get('edge.api.group'),
    directory: settings.get('edge.api.directory') ?? groups.map(() => '').join(''),
    redisUrl: settings.get('edge.api.redis_url')?.toString(),
    maxFileBytes: settings.get('edge.api.max_file_size'),
    spoolBytes: settings.get('edge.api.spool_size'),
    uploadTtlMs: settings.get('edge.api.upload_ttl'),
  };
}
