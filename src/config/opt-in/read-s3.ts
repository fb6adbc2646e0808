import { isIP } from 'node:net';
import { canonicalHost, isHost } from '../../util/host.js';
import { canCheckLinks, readLinkRules } from '../anti-steal.js';
import { readCertificates } from '../certificates.js';
import type { Group } from '../config.js';
import { describeFailure } from '../files.js';
import type { AntiSteal } from '../link-rules.js';
import { readCredentials } from '../s3-credentials.js';
import type { Key, Settings } from '../settings.js';
import { s3 } from './s3-settings.js';
import type { S3Rules } from './s3.js';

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
