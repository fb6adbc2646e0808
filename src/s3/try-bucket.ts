import { randomUUID } from 'node:crypto';
import type { Trial } from '../cluster/monitor/try-cluster.js';
import type { S3Rules } from '../config/opt-in/s3.js';
import type { Refusal } from '../http/refusal.js';
import { Bucket } from './bucket.js';

/** Asks for a key that cannot exist. Only the right endpoint, region, keys and bucket get to hear that it is missing. */
export async function tryBucket(rules: S3Rules): Promise<Trial> {
  const bucket = new Bucket({ ...rules, retries: 0 });
  const problem = await bucket.run({ method: 'GET', key: `fdfs-edge-check-${randomUUID()}` }).then(
    () => 'it has an object that cannot exist, so check edge.s3.endpoint',
    ({ reason, message }: Refusal) => (reason === 'not_found' ? undefined : message),
  );
  bucket.close();
  return { what: `bucket ${rules.bucket} at ${rules.origin}`, problem };
}
