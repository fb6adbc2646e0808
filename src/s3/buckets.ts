import { locateObject } from '../access/object-id.js';
import type { S3Rules } from '../config/opt-in/s3.js';
import { Bucket, semaphoreFor } from './bucket.js';
import { CredentialSource } from './credentials.js';

/** A client for each configured bucket, and for no other. They share the keys and `edge.s3.max_requests`. */
export class Buckets {
  readonly all: readonly Bucket[];

  constructor(private readonly rules: S3Rules) {
    const semaphore = semaphoreFor(rules.maxRequests, rules, 'edge.s3.max_requests');
    const credentials = new CredentialSource(rules);
    this.all = rules.buckets.map((address) => new Bucket({ ...rules, ...address }, semaphore, credentials));
  }

  /** `idKey` is what follows `s3:` in an id. @throws Refusal */
  locate(idKey: string): { bucket: Bucket; key: string } {
    const { bucket: name, key } = locateObject(idKey, this.rules);
    return { bucket: this.all.find(({ rules }) => rules.bucket === name)!, key };
  }

  close(): void {
    for (const bucket of this.all) bucket.close();
  }
}
