import { createHash } from 'node:crypto';
import { ExplainedRefusal } from '../../http/refusal.js';
import type { Content } from '../backend/backend.js';

/** Content that is hashed as it passes, and fails if it is not of the size and hash that were claimed. */
export class Verified implements Content {
  readonly size: number;
  readonly bytes: AsyncIterable<Buffer>;
  #md5: string | undefined;

  constructor(content: Content, claimedMd5: string | undefined) {
    this.size = content.size;
    this.bytes = this.#pass(content.bytes, claimedMd5);
  }

  get md5(): string {
    if (this.#md5 === undefined) throw new Error('the backend did not read the content to its end');
    return this.#md5;
  }

  async *#pass(bytes: AsyncIterable<Buffer>, claimedMd5: string | undefined): AsyncIterable<Buffer> {
    const hash = createHash('md5');
    let seen = 0;
    for await (const chunk of bytes) {
      if ((seen += chunk.length) > this.size) break;
      hash.update(chunk);
      yield chunk;
    }
    if (seen !== this.size)
      throw new ExplainedRefusal(
        'incomplete',
        `the file does not have the ${this.size} bytes that were stated`,
      );
    this.#md5 = hash.digest('hex');
    if (claimedMd5 !== undefined && claimedMd5 !== this.#md5)
      throw new ExplainedRefusal('hash_mismatch', `the file's MD5 is ${this.#md5}, and not ${claimedMd5}`);
  }
}
