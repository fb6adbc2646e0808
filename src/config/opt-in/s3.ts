import { isIP } from 'node:net';
import { canonicalHost, isHost } from '../../util/host.js';
import { whyNotAKey } from '../../util/object-key.js';
import { canCheckLinks, readLinkRules } from '../anti-steal.js';
import { readCertificates } from '../certificates.js';
import type { AntiSteal, Group } from '../config.js';
import type { Key, Settings } from '../settings.js';
import type { Setting } from '../table.js';
import * as value from '../values.js';

export interface S3Rules {
  /** Where requests go. It names the bucket unless `isPathStyle`. */
  readonly origin: string;
  readonly isPathStyle: boolean;
  readonly bucket: string;
  /** Empty, or ending in a slash. */
  readonly prefix: string;
  readonly region: string;
  readonly accessKey: string;
  readonly secretKey: string;
  /** PEM certificates. */
  readonly ca?: string;
  /** Whether objects are served without a signed link. */
  readonly isPublic: boolean;
  /** Absent exactly when `isPublic`. */
  readonly antiSteal?: AntiSteal;
  readonly deniedIsMissing: boolean;
  readonly timeoutMs: number;
  readonly retries: number;
  readonly maxRequests: number;
  readonly maxUploads: number;
  readonly partBytes: number;
}

const endpoint: value.ValueType<string> = {
  expected: 'http:// or https:// and a host, with no bucket, path or password',
  // Other tools take the keys as part of this URL.
  secret: true,
  parse(text) {
    const url = /^https?:\/\//i.test(text) ? URL.parse(text) : null;
    return url && isHost(canonicalHost(url.hostname)) && url.href === `${url.origin}/`
      ? url.origin
      : undefined;
  },
};

const prefix: value.ValueType<string> = {
  expected: 'a folder such as media/files, with no . or .. in it',
  parse(text) {
    const folder = text.replace(/^\/|\/$/g, '');
    if (text === '/') return '';
    return whyNotAKey(folder) || /\s#/.test(folder) ? undefined : `${folder}/`;
  },
};

const credential = { ...value.matching('ASCII with no spaces', /^[!-~]+$/), secret: true };

export const s3 = {
  'edge.s3.endpoint': {
    type: endpoint,
    otherwise: 'off',
    meaning: 'Turns on `/s3/KEY`. The bucket and both keys are then needed too.',
  },
  'edge.s3.bucket': {
    type: value.matching('the name of a bucket', /^[a-z\d][\w.-]{1,253}[a-z\d]$/i),
    meaning: 'The one bucket that is served.',
  },
  'edge.s3.region': {
    type: value.matching('a region, such as eu-west-1', /^[\w-]{1,64}$/),
    default: 'us-east-1',
    meaning: 'The region that requests are signed for.',
  },
  'edge.s3.access_key': { type: credential, meaning: 'The access key id. No other source of it is tried.' },
  'edge.s3.secret_key': { type: credential, meaning: 'The secret access key.' },
  'edge.s3.public': {
    type: value.boolean,
    default: 'false',
    meaning: 'Serve objects without a signed link. Keys can be guessed.',
  },
  'edge.s3.prefix': {
    type: prefix,
    otherwise: 'the whole bucket',
    meaning: 'The folder that holds every key. Ids and URLs leave it out.',
  },
  'edge.s3.path_style': {
    type: value.boolean,
    default: 'true',
    meaning: 'Name the bucket in the path. If false, it goes before the host name.',
  },
  'edge.s3.ca_file': {
    type: value.filePath,
    otherwise: "Node's own",
    meaning: 'PEM certificates to trust for the endpoint.',
  },
  'edge.s3.denied_is_missing': {
    type: value.boolean,
    default: 'false',
    meaning: 'Answer 404 when a read gets `AccessDenied`, for keys that lack `s3:ListBucket`.',
  },
  'edge.s3.timeout': {
    type: value.duration('10ms', '1h'),
    default: '15s',
    meaning: 'For connecting, for each silence of S3, and for waiting a turn.',
  },
  'edge.s3.retries': {
    type: value.integer(0, 10),
    default: '2',
    meaning: 'Further tries after a broken connection, a timeout, a 5xx or `SlowDown`.',
  },
  'edge.s3.max_requests': {
    type: value.integer(1, 65535),
    default: '512',
    meaning: 'Requests to S3 in flight, per worker. Downloads have this many, and so has the gateway.',
  },
  'edge.s3.max_uploads': {
    type: value.integer(1, 65535),
    default: '32',
    meaning: 'Uploads of over 1 MB in flight, per worker. Each holds up to two parts in memory.',
  },
  'edge.s3.part_size': {
    type: value.size('5MB', '5GB'),
    default: '8MB',
    meaning: 'Larger uploads go in parts of this size, or larger where 10,000 would not be enough.',
  },
} satisfies Record<string, Setting>;

const NEEDED = ['edge.s3.endpoint', 'edge.s3.bucket', 'edge.s3.access_key', 'edge.s3.secret_key'] as const;

export function readS3(settings: Settings, groups: readonly Group[]): S3Rules | undefined {
  const isSet = (key: Key): boolean => Boolean(settings.entry(key)?.text);
  if (!NEEDED.some(isSet)) {
    const idle = (Object.keys(s3) as Key[]).find(isSet);
    if (idle) settings.warn(idle, 'S3 is off until edge.s3.endpoint is set');
    return undefined;
  }
  for (const key of NEEDED) if (!isSet(key)) settings.error(key, 'S3 needs it');
  if (groups.some(({ name }) => name === 's3')) {
    settings.error(
      'edge.s3.endpoint',
      'this node stores a group named s3, whose URLs would go to the bucket',
    );
  }

  const isPublic = settings.get('edge.s3.public');
  return {
    origin: readOrigin(settings),
    isPathStyle: settings.get('edge.s3.path_style'),
    bucket: settings.get('edge.s3.bucket') ?? '',
    prefix: settings.get('edge.s3.prefix') ?? '',
    region: settings.get('edge.s3.region'),
    accessKey: settings.get('edge.s3.access_key') ?? '',
    secretKey: settings.get('edge.s3.secret_key') ?? '',
    ca: readCertificates(settings, 'edge.s3.ca_file'),
    isPublic,
    antiSteal: isPublic ? undefined : readProtection(settings),
    deniedIsMissing: settings.get('edge.s3.denied_is_missing'),
    timeoutMs: settings.get('edge.s3.timeout'),
    retries: settings.get('edge.s3.retries'),
    maxRequests: settings.get('edge.s3.max_requests'),
    maxUploads: settings.get('edge.s3.max_uploads'),
    partBytes: settings.get('edge.s3.part_size'),
  };
}

function readOrigin(settings: Settings): string {
  const [origin, bucket] = [settings.get('edge.s3.endpoint'), settings.get('edge.s3.bucket')];
  if (!origin || !bucket || settings.get('edge.s3.path_style')) return origin ?? '';

  const { protocol, host, hostname } = new URL(origin);
  if (isIP(canonicalHost(hostname))) {
    settings.error('edge.s3.path_style', 'it must be true when edge.s3.endpoint is an IP address');
  } else if (!/^[a-z\d.-]+$/.test(bucket) || !isHost(`${bucket}.${hostname}`)) {
    settings.error(
      'edge.s3.path_style',
      "it must be true, since this bucket's name cannot be in a host name",
    );
  } else if (hostname.startsWith(`${bucket}.`)) {
    settings.warn('edge.s3.endpoint', 'it seems to name the bucket, which is put before it once more');
  }
  return `${protocol}//${bucket}.${host}`;
}

/** Unlike FastDFS ids, keys can be guessed, so this does not wait for `http.anti_steal.check_token`. */
function readProtection(settings: Settings): AntiSteal {
  if (!canCheckLinks(settings) && !settings.isInvalid('edge.s3.public')) {
    settings.error(
      'edge.s3.public',
      'objects need signed links, and there is nothing to check them against; set http.anti_steal.secret_key or edge.jwt.secret, or set this to true',
    );
  }
  return readLinkRules(settings);
}
