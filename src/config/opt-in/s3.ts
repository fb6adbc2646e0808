import type { AntiSteal } from '../link-rules.js';
import type { Credentials, CredentialsFile } from '../s3-credentials.js';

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
