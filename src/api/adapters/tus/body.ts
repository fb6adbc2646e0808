import { createHash } from 'node:crypto';
import { ExplainedRefusal } from '../../../http/refusal.js';
import type { Request } from '../../../http/request.js';
import { bytesOf } from '../../http/body.js';
import { badRequest } from '../fields.js';
import { contentMd5Of } from '../submission.js';

const ALGORITHMS = ['md5', 'sha1', 'sha256', 'sha512'];

interface Checksum {
  readonly algorithm: string;
  readonly hex: string;
}

/** A request's body as the library wants it. Nothing is read before it is asked for. */
export class TusBody {
  readonly stream: ReadableStream<Buffer>;
  readonly hasChecksum: boolean;
  /** Why it was cut short. */
  failure: Error | undefined;

  constructor(request: Request) {
    const checksums = checksumsOf(request);
    this.hasChecksum = checksums.length > 0;
    const source = checksums.reduce(verified, bytesOf(request));
    let pieces: AsyncIterator<Buffer> | undefined;

    const pull = async (controller: ReadableStreamDefaultController<Buffer>): Promise<void> => {
      try {
        const next = await (pieces ??= source[Symbol.asyncIterator]()).next();
        if (!next.done) return controller.enqueue(next.value);
      } catch (error) {
        this.failure = error as Error;
        // An error makes the library drop what it has not written, and an early end makes it keep that.
        if (this.hasChecksum) throw error;
      }
      controller.close();
    };
    this.stream = new ReadableStream({ pull }, { highWaterMark: 0 });
  }
}

function checksumsOf(request: Request): Checksum[] {
  const md5 = contentMd5Of(request);
  const checksums = md5 === undefined ? [] : [{ algorithm: 'md5', hex: md5 }];
  const header = request.headers['upload-checksum'];
  if (header === undefined) return checksums;
  const [algorithm = '', base64 = ''] = header.split(' ');
  if (!ALGORITHMS.includes(algorithm)) throw badRequest(`Upload-Checksum may use ${ALGORITHMS.join(', ')}`);
  return [...checksums, { algorithm, hex: Buffer.from(base64, 'base64').toString('hex') }];
}

async function* verified(bytes: AsyncIterable<Buffer>, { algorithm, hex }: Checksum): AsyncIterable<Buffer> {
  const hash = createHash(algorithm);
  for await (const piece of bytes) {
    hash.update(piece);
    yield piece;
  }
  if (hash.digest('hex') !== hex)
    throw new ExplainedRefusal('hash_mismatch', `the body's ${algorithm} is not the one claimed`);
}
