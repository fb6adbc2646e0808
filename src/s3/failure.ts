import type { BucketAddress, S3Rules } from '../config/opt-in/s3.js';
import type { Credentials } from '../config/s3-credentials.js';
import { Refusal, type RefusalReason } from '../http/refusal.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Headers } from './sign.js';
import { fieldOf } from './xml.js';

const MAX_QUOTED_LENGTH = 200;

/** These can come with a 4xx, or inside a 200. */
const RETRYABLE_CODES =
  /^(?:SlowDown|InternalError|ServiceUnavailable|RequestTimeout|OperationAborted|BadDigest)$/;

const ADVICE: readonly [codes: RegExp, advice: string][] = [
  [/^(?:NoSuchBucket|InvalidBucketName)$/, 'check edge.s3.bucket or edge.s3.buckets, and edge.s3.path_style'],
  [/^InvalidAccessKeyId$/, 'check edge.s3.access_key, and that temporary keys have their session token'],
  [
    /^(?:ExpiredToken|InvalidToken|InvalidTokenId|TokenRefreshRequired)$/,
    'renew the keys in edge.s3.credentials_file, or renew edge.s3.session_token and reload',
  ],
  [/^SignatureDoesNotMatch$/, 'check edge.s3.secret_key, and that no proxy changes the path or Host'],
  [/^RequestTimeTooSkewed$/, "set this machine's clock, or the server's"],
  [/^(?:AuthorizationHeaderMalformed|InvalidRegion|IllegalLocationConstraint)/, 'check edge.s3.region'],
  [/^InvalidObjectState$/, 'the object is archived, and has to be restored first'],
  [
    /^AccessDenied$/,
    "check the key's policy. Without s3:ListBucket, a missing object is denied too: grant it, or set edge.s3.denied_is_missing",
  ],
];

/** What went wrong with one request to S3. */
export class S3Failure extends Refusal {
  constructor(
    reason: RefusalReason,
    message: string,
    /** Whether the same request may succeed later. */
    readonly isRetryable = false,
    /** The status that S3 gave, if it answered. */
    readonly s3Status?: number,
  ) {
    super(reason, message);
  }
}

export function unusable(why: string): S3Failure {
  return new S3Failure('s3_failed', `S3's answer cannot be used: ${why}`);
}

export function failureOfResponse(
  rules: S3Rules,
  keys: Credentials,
  method: string,
  { status, headers }: { status: number; headers: Headers },
  xml: string,
): S3Failure {
  const code = fieldOf(xml, 'Code') ?? '';
  const region = fieldOf(xml, 'Region') ?? headers['x-amz-bucket-region'];
  const requestId = headers['x-amz-request-id'];
  // The other fields can repeat the keys and the signature.
  const quote = (text = ''): string => withoutKeys(text, keys).slice(0, MAX_QUOTED_LENGTH);
  const message = [
    `S3 answered ${method} with ${status} ${quote(code)}`.trim(),
    quote(fieldOf(xml, 'Message')),
    region &&
      region !== rules.region &&
      `the bucket is in ${quote(region)}, and edge.s3.region is ${rules.region}`,
    adviceFor(status, code),
    requestId && `request id ${quote(requestId)}`,
  ]
    .filter(Boolean)
    .join('; ');

  const isDeniedRead = code === 'AccessDenied' && method === 'GET';
  if (code === 'NoSuchKey' || (isDeniedRead && rules.deniedIsMissing))
    return new S3Failure('not_found', message, false, status);
  if (method !== 'GET' && method !== 'HEAD' && (status === 507 || code === 'QuotaExceeded'))
    return new S3Failure('no_space', message, false, status);
  const isRetryable =
    (status >= 500 && status !== 501) || status === 408 || status === 429 || RETRYABLE_CODES.test(code);
  return new S3Failure('s3_failed', message, isRetryable, status);
}

function withoutKeys(text: string, { sessionToken, secretKey, accessKey }: Credentials): string {
  // A session token can hold the access key, and so goes first.
  return [sessionToken, secretKey, accessKey]
    .flatMap((key) => (key ? [key, encodeURIComponent(key)] : []))
    .reduce((rest, key) => rest.replaceAll(key, '…'), text);
}

function adviceFor(status: number, code: string): string | undefined {
  if (status >= 300 && status < 400)
    return 'redirects are not followed, so check edge.s3.endpoint and edge.s3.region';
  if (status < 500 && status >= 400 && code === '') return 'it gave no S3 error, so check edge.s3.endpoint';
  return ADVICE.find(([codes]) => codes.test(code))?.[1];
}

/** For an exchange that broke, or never began. */
export function failureOfConnection(
  { origin, timeoutMs }: S3Rules & BucketAddress,
  error: unknown,
): S3Failure {
  const code = codeOf(error) ?? '';
  const what = `S3 at ${origin}: ${messageOf(error)}`;
  if (/TIMED?OUT/.test(code))
    return new S3Failure('s3_timeout', `${what}; edge.s3.timeout is ${timeoutMs} ms`, true);
  if (/CERT|^ERR_SSL|^UNABLE_TO_VERIFY/.test(code))
    return new S3Failure('s3_failed', `${what}; check edge.s3.endpoint and edge.s3.ca_file`);
  return new S3Failure('s3_failed', what, true);
}
