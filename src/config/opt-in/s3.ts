import { isIP } from 'node:net';
import { canonicalHost, isHost } from '../../util/host.js';
import { whyNotAKey } from '../../util/object-key.js';
import { canCheckLinks, readLinkRules } from '../anti-steal.js';
import { readCertificates } from '../certificates.js';
import type { AntiSteal, Group } from '../config.js';
import { describeFailure } from '../files.js';
import { CREDENTIAL, type Credentials, type CredentialsFile, readCredentials } from '../s3-credentials.js';
import type { Key, Settings } from '../settings.js';
import type { Setting } from '../table.js';
import * as value from '../values.js';

export interface BucketAddress {
  readonly bucket: string;
  /** Where requests go. It names the bucket unless `isPathStyle`. */
  readonly origin: string;
}

export interface S3Rules {
  readonly buckets: readonly BucketAddress[];
  /** Whether ids are `s3:BUCKET/KEY`. If not, they are `s3:KEY`, and there is one bucket. */
  readonly idsNameBucket: boolean;
  /** Those that an upload may choose. The first is the default. */
  readonly uploadBuckets: readonly string[];
  /** What comes before the folder that an upload chooses. Empty, or ending in a slash. It may hold `{owner}`. */
  readonly uploadRoot: string;
  readonly isPathStyle: boolean;
  /** Empty, or ending in a slash. */
  readonly prefix: string;
  readonly region: string;
  /** As they were when the settings were read. */
  readonly credentials: Credentials;
  readonly credentialsFile?: CredentialsFile;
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

const uploadRoot: value.ValueType<string> = {
  expected: 'a folder such as uploads/{owner}, or /',
  // A misspelt placeholder would give all owners one folder.
  parse: (text, context) =>
    /[{}]/.test(text.replaceAll('{owner}', '')) ? undefined : prefix.parse(text, context),
};

const BUCKET_NAME = /^[a-z\d][\w.-]{1,253}[a-z\d]$/i;

const bucketNames: value.ValueType<string[]> = {
  expected: 'names of buckets, separated by commas',
  parse(text) {
    const names = text.split(',').map((name) => name.trim());
    return names.every((name) => BUCKET_NAME.test(name)) ? [...new Set(names)] : undefined;
  },
};

const credential = { ...value.matching('ASCII with no spaces', CREDENTIAL), secret: true };

export const s3 = {
  'edge.s3.endpoint': {
    type: endpoint,
    otherwise: 'off',
    meaning: 'Turns on `/s3/`. A bucket and keys are then needed too.',
  },
  'edge.s3.bucket': {
    type: value.matching('the name of a bucket', BUCKET_NAME),
    meaning: 'The one bucket that is served. Ids are `s3:KEY`.',
  },
  'edge.s3.buckets': {
    type: bucketNames,
    meaning: 'In place of `edge.s3.bucket`: the buckets that are served. Ids are `s3:BUCKET/KEY`.',
  },
  'edge.s3.upload_buckets': {
    type: bucketNames,
    otherwise: 'all if `edge.api.backend` is `s3` or `hybrid`, or else none',
    meaning: 'Those of `edge.s3.buckets` that an upload may choose. The first is the default.',
  },
  'edge.s3.upload_root': {
    type: uploadRoot,
    default: 'uploads/{owner}',
    meaning:
      "The folder that holds each `keyFolder`. Without `{owner}`, owners can add to each other's folders.",
  },
  'edge.s3.region': {
    type: value.matching('a region, such as eu-west-1', /^[\w-]{1,64}$/),
    default: 'us-east-1',
    meaning: 'The region that requests are signed for.',
  },
  'edge.s3.access_key': { type: credential, meaning: 'The access key id.' },
  'edge.s3.secret_key': { type: credential, meaning: 'The secret access key.' },
  'edge.s3.session_token': { type: credential, meaning: 'The session token of temporary keys.' },
  'edge.s3.credentials_file': {
    // Someone may give the keys themselves in place of the path.
    type: { ...value.filePath, secret: true },
    meaning:
      "In place of those three: AWS's credentials file or STS's JSON. A change is seen within a second.",
  },
  'edge.s3.profile': {
    type: value.matching('the name of a profile', /^[\w.@+-]{1,128}$/),
    default: 'default',
    meaning: 'The section of `edge.s3.credentials_file` to read.',
  },
  'edge.s3.public': {
    type: value.boolean,
    default: 'false',
    meaning: 'Serve objects without a signed link. Keys can be guessed.',
  },
  'edge.s3.prefix': {
    type: prefix,
    otherwise: 'the whole bucket',
    meaning: 'The folder that holds every key, in each bucket. Ids and URLs leave it out.',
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
    meaning: 'The longest wait for a connection, for the next bytes from S3, or for a free request slot.',
  },
  'edge.s3.retries': {
    type: value.integer(0, 10),
    default: '2',
    meaning: 'Further tries after a broken connection, a timeout, a 5xx or `SlowDown`.',
  },
  'edge.s3.max_requests': {
    type: value.integer(1, 65535),
    default: '512',
    meaning: 'Requests to S3 in flight, per worker. Downloads and the upload API each get this limit.',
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

const KEYS = ['edge.s3.access_key', 'edge.s3.secret_key'] as const;
/** Any of these shows that S3 is meant to be on. */
const MAIN = [
  'edge.s3.endpoint',
  'edge.s3.bucket',
  'edge.s3.buckets',
  'edge.s3.credentials_file',
  ...KEYS,
] as const;

const isSet = (settings: Settings, key: Key): boolean => Boolean(settings.entry(key)?.text);

export function readS3(settings: Settings, groups: readonly Group[]): S3Rules | undefined {
  if (!MAIN.some((key) => isSet(settings, key))) {
    const idle = (Object.keys(s3) as Key[]).find((key) => isSet(settings, key));
    if (idle) settings.warn(idle, 'S3 is off until edge.s3.endpoint is set');
    return undefined;
  }
  if (!isSet(settings, 'edge.s3.endpoint')) settings.error('edge.s3.endpoint', 'S3 needs it');
  if (groups.some(({ name }) => name === 's3')) {
    settings.error(
      'edge.s3.endpoint',
      'this node stores a group named s3, whose URLs would go to the bucket',
    );
  }

  const isPublic = settings.get('edge.s3.public');
  return {
    buckets: readBuckets(settings).map((bucket) => ({ bucket, origin: readOrigin(settings, bucket) })),
    idsNameBucket: isSet(settings, 'edge.s3.buckets'),
    uploadBuckets: readUploadBuckets(settings),
    uploadRoot: settings.get('edge.s3.upload_root'),
    isPathStyle: settings.get('edge.s3.path_style'),
    prefix: settings.get('edge.s3.prefix') ?? '',
    region: settings.get('edge.s3.region'),
    ...readKeys(settings),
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

function readBuckets(settings: Settings): string[] {
  const [hasOne, hasList] = [isSet(settings, 'edge.s3.bucket'), isSet(settings, 'edge.s3.buckets')];
  if (!hasOne && !hasList) settings.error('edge.s3.bucket', 'S3 needs it, or edge.s3.buckets');
  if (hasOne && hasList) {
    settings.error(
      'edge.s3.buckets',
      'edge.s3.bucket is set too, and s3:a/b would name two objects; keep edge.s3.bucket if ids were made with it',
    );
  }
  const one = settings.get('edge.s3.bucket');
  return one ? [one] : (settings.get('edge.s3.buckets') ?? []);
}

function readUploadBuckets(settings: Settings): string[] {
  const [served = [], named] = [settings.get('edge.s3.buckets'), settings.get('edge.s3.upload_buckets')];
  const stray = named?.find((name) => !served.includes(name));
  if (stray && !settings.isInvalid('edge.s3.buckets'))
    settings.error('edge.s3.upload_buckets', `${stray} is not in edge.s3.buckets`);
  const backend = settings.get('edge.api.backend');
  return named ?? (backend === 's3' || backend === 'hybrid' ? served : []);
}

function readKeys(settings: Settings): Pick<S3Rules, 'credentials' | 'credentialsFile'> {
  const path = settings.get('edge.s3.credentials_file');
  const credentials = {
    accessKey: settings.get('edge.s3.access_key') ?? '',
    secretKey: settings.get('edge.s3.secret_key') ?? '',
    sessionToken: settings.get('edge.s3.session_token'),
  };
  if (!path) {
    for (const key of KEYS)
      if (!isSet(settings, key)) settings.error(key, 'S3 needs it, or edge.s3.credentials_file');
    return { credentials };
  }

  for (const key of [...KEYS, 'edge.s3.session_token'] as const)
    if (isSet(settings, key)) settings.error(key, 'edge.s3.credentials_file is set too; keep one of them');
  const credentialsFile = { path, profile: settings.get('edge.s3.profile') };
  try {
    return { credentials: readCredentials(credentialsFile), credentialsFile };
  } catch (error) {
    settings.error('edge.s3.credentials_file', `cannot use the file: ${describeFailure(error)}`);
    return { credentials };
  }
}

function readOrigin(settings: Settings, bucket: string): string {
  const origin = settings.get('edge.s3.endpoint');
  if (!origin || settings.get('edge.s3.path_style')) return origin ?? '';

  const { protocol, host, hostname } = new URL(origin);
  if (isIP(canonicalHost(hostname))) {
    settings.error('edge.s3.path_style', 'it must be true when edge.s3.endpoint is an IP address');
  } else if (!/^[a-z\d.-]+$/.test(bucket) || !isHost(`${bucket}.${hostname}`)) {
    settings.error(
      'edge.s3.path_style',
      `it must be true, since the bucket ${bucket} cannot be in a host name`,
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
