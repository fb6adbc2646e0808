import { createHash } from 'node:crypto';
import { ExplainedRefusal } from '../http/refusal.js';
import type { Headers } from './sign.js';

const BLOCK_BYTES = 256 * 1024;
const MIB = 2 ** 20;
/** AWS's limits. The smallest part, of 5 MiB, is the least that `edge.s3.part_size` takes. */
const MAX_PARTS = 10_000;
const MAX_PART_BYTES = 5 * 2 ** 30;

/** The size of each part of a multipart upload. @throws Refusal if the file is too large for S3. */
export function partBytesFor(size: number, preferred: number): number {
  if (size > MAX_PARTS * MAX_PART_BYTES)
    throw new ExplainedRefusal('too_large', 'S3 takes at most 10,000 parts of 5 GiB');
  return Math.max(preferred, Math.ceil(size / MAX_PARTS / MIB) * MIB);
}

/** A request's body, held in memory since it is signed before it is sent, and may be sent again. */
export interface Payload {
  readonly blocks: readonly Buffer[];
  /** Its length and hashes, by which S3 refuses bytes that were damaged on the way. */
  readonly headers: Headers;
}

/** Gathers a known number of bytes. It copies them, since a client's tiny chunks could each pin a large buffer. */
export class PayloadBuilder {
  readonly #blocks: Buffer[] = [];
  readonly #sha256 = createHash('sha256');
  // Buckets with Object Lock demand this one too.
  readonly #md5 = createHash('md5');
  #length = 0;

  constructor(private readonly size: number) {}

  get room(): number {
    return this.size - this.#length;
  }

  /** Takes what there is room for, and gives back the rest. */
  add(chunk: Buffer): Buffer {
    const taken = chunk.subarray(0, this.room);
    this.#sha256.update(taken);
    this.#md5.update(taken);
    for (let done = 0; done < taken.length;) {
      const at = this.#length % BLOCK_BYTES;
      if (at === 0) this.#blocks.push(Buffer.allocUnsafe(Math.min(this.room, BLOCK_BYTES)));
      const copied = taken.copy(this.#blocks.at(-1)!, at, done);
      done += copied;
      this.#length += copied;
    }
    return chunk.subarray(taken.length);
  }

  /** Only once there is no room left. */
  finish(): Payload {
    return {
      blocks: this.#blocks,
      headers: {
        'content-length': String(this.size),
        'content-md5': this.#md5.digest('base64'),
        'x-amz-content-sha256': this.#sha256.digest('hex'),
      },
    };
  }
}

export function payloadOf(bytes: Buffer): Payload {
  const builder = new PayloadBuilder(bytes.length);
  builder.add(bytes);
  return builder.finish();
}
