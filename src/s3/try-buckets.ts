import { randomUUID } from 'node:crypto';
import type { Trial } from '../cluster/monitor/try-cluster.js';
import type { S3Rules } from '../config/opt-in/s3.js';
import type { Refusal } from '../http/refusal.js';
import type { Bucket } from './bucket.js';
import { Buckets } from './buckets.js';

export function tryBuckets(rules: S3Rules): Promise<Trial[]> {
  return Promise.all(new Buckets({ ...rules, retries: 0 }).all.map(tryBucket));
}

/**
 * Asks for a key that cannot exist. S3 says that it is missing only if the endpoint, region, keys and
 * bucket are right.
 */
async function tryBucket(bucket: Bucket): Promise<Trial> {
  const problem = await bucket.run({ method: 'GET', key: `fdfs-edge-check-${randomUUID()}` }).then(
    () => 'it has an object that cannot exist, so check edge.s3.endpoint',
    ({ reason, message }: Refusal) => (reason === 'not_found' ? undefined : message),
  );
  bucket.close();
  return { what: `bucket ${bucket.rules.bucket} at ${bucket.rules.origin}`, problem };
}
