import { createHash } from 'node:crypto';
import { ExplainedRefusal } from '../../http/refusal.js';
import type { Content } from '../backend/backend.js';
import type { Hashes } from '../stored-file.js';

/** Content that is hashed as it passes, and fails if it is not of the size and hashes that were claimed. */
export class VerifiedContent implements Content {
  readonly size: number;
  readonly bytes: AsyncIterable<Buffer>;
  #hashes: Required<Hashes> | undefined;

  constructor(content: Content, claimed: Hashes) {
    this.size = content.size;
    this.bytes = this.#pass(content.bytes, claimed);
  }

  get hashes(): Required<Hashes> {
    if (!this.#hashes) throw new Error('the backend did not read the content to its end');
    return this.#hashes;
  }

  async *#pass(bytes: AsyncIterable<Buffer>, claimed: Hashes): AsyncIterable<Buffer> {
    const [md5, sha256] = [createHash('md5'), createHash('sha256')];
    let seen = 0;
    for await (const chunk of bytes) {
      if ((seen += chunk.length) > this.size) break;
      md5.update(chunk);
      sha256.update(chunk);
      yield chunk;
    }
    if (seen !== this.size)
      throw new ExplainedRefusal(
        'incomplete',
        `the file does not have the ${this.size} bytes that were stated`,
      );
    this.#hashes = { md5: md5.digest('hex'), sha256: sha256.digest('hex') };
    checkClaim('MD5', this.#hashes.md5, claimed.md5);
    checkClaim('SHA-256', this.#hashes.sha256, claimed.sha256);
  }
}

function checkClaim(algorithm: string, actual: string, claimed = actual): void {
  if (claimed !== actual)
    throw new ExplainedRefusal('hash_mismatch', `the file's ${algorithm} is ${actual}, and not ${claimed}`);
}
