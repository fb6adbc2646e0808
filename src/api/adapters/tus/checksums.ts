import { createHash } from 'node:crypto';
import { badRequest, ExplainedRefusal } from '../../../http/refusal.js';
import type { Request } from '../../../http/request.js';
import { contentMd5Of } from '../../http/body.js';

const ALGORITHMS = ['md5', 'sha1', 'sha256', 'sha512'];

export interface Checksum {
  readonly algorithm: string;
  readonly hex: string;
}

/** What a request claims of its body. */
export function checksumsOf(request: Request): Checksum[] {
  const md5 = contentMd5Of(request);
  const checksums = md5 ? [{ algorithm: 'md5', hex: md5 }] : [];
  const header = request.headers['upload-checksum'];
  if (header === undefined) return checksums;
  const [algorithm = '', base64 = ''] = header.split(' ');
  if (!ALGORITHMS.includes(algorithm)) throw badRequest(`Upload-Checksum may use ${ALGORITHMS.join(', ')}`);
  return [...checksums, { algorithm, hex: Buffer.from(base64, 'base64').toString('hex') }];
}

/** Fails at its end if the claim is false. */
export async function* verified(
  bytes: AsyncIterable<Buffer>,
  { algorithm, hex }: Checksum,
): AsyncIterable<Buffer> {
  const hash = createHash(algorithm);
  for await (const buffer of bytes) {
    hash.update(buffer);
    yield buffer;
  }
  if (hash.digest('hex') !== hex)
    throw new ExplainedRefusal('hash_mismatch', `the body's ${algorithm} is not the one claimed`);
}
