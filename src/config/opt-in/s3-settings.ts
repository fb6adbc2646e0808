import { canonicalHost, isHost } from '../../util/host.js';
import { whyNotAKey } from '../../util/object-key.js';
import { CREDENTIAL } from '../s3-credentials.js';
import type { Setting } from '../setting.js';
import * as value from '../values.js';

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
    meaning: 'The S3 server. It turns on `/s3/`, and needs a bucket and credentials too.',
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
    meaning: 'The buckets of `edge.s3.buckets` that an upload may choose. The first is the default.',
  },
  'edge.s3.upload_root': {
    type: uploadRoot,
    default: 'uploads/{owner}',
    meaning:
      "The folder that an upload's `keyFolder` is put under. Without `{owner}`, owners can add to each other's folders.",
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
      "A file with the keys and token, in AWS's credentials format or STS's JSON. A change is seen within a second.",
  },
  'edge.s3.profile': {
    type: value.matching('the name of a profile', /^[\w.@+-]{1,128}$/),
    default: 'default',
    meaning: 'The section of `edge.s3.credentials_file` to read.',
  },
  'edge.s3.public': {
    type: value.boolean,
    default: 'false',
    meaning: 'Serves objects without a signed link, to anyone who can guess a key.',
  },
  'edge.s3.prefix': {
    type: prefix,
    otherwise: 'the whole bucket',
    meaning: 'Serves only this folder of each bucket. Ids and URLs leave it out.',
  },
  'edge.s3.path_style': {
    type: value.boolean,
    default: 'true',
    meaning: 'Puts the bucket in the path of requests to S3. If false, it goes before the host name.',
  },
  'edge.s3.ca_file': {
    type: value.filePath,
    otherwise: "Node's own",
    meaning: 'PEM certificates to trust for the endpoint.',
  },
  'edge.s3.denied_is_missing': {
    type: value.boolean,
    default: 'false',
    meaning: 'Answers 404 when a read gets `AccessDenied`. Use it if the credentials lack `s3:ListBucket`.',
  },
  'edge.s3.timeout': {
    type: value.duration('10ms', '1h'),
    default: '15s',
    meaning: 'The longest wait for a connection, for the next bytes from S3, or in the queue of requests.',
  },
  'edge.s3.retries': {
    type: value.integer(0, 10),
    default: '2',
    meaning: 'How many times a request is retried after a broken connection, a timeout, a 5xx or `SlowDown`.',
  },
  'edge.s3.max_requests': {
    type: value.integer(1, 65535),
    default: '512',
    meaning:
      'How many requests each worker sends to S3 at once. Downloads and the upload API each get this limit.',
  },
  'edge.s3.max_uploads': {
    type: value.integer(1, 65535),
    default: '32',
    meaning: 'How many files of over 1 MB each worker uploads at once. Each holds up to two parts in memory.',
  },
  'edge.s3.part_size': {
    type: value.size('5MB', '5GB'),
    default: '8MB',
    meaning:
      'Larger files are uploaded in parts of this size. The size grows if a file would need over 10,000 parts.',
  },
} satisfies Record<string, Setting>;
