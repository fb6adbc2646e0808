import { messageOf } from '../util/errors.js';

/** The bytes of a new file. The receiver may keep each chunk. */
export interface Content {
  readonly size: number;
  /** It may fail even after its last chunk, as when a claimed hash proves false. Nothing is then stored. */
  readonly bytes: AsyncIterable<Buffer>;
}

/** The fault is the sender's and not the store's. `cause` is the error of `Content.bytes`, if it had one. */
export class ContentError extends Error {
  override readonly name = 'ContentError';
}

/** Gives `size` bytes and ends, or throws a `ContentError`. The last byte comes only once nothing can fail. */
export async function* exactly({ size, bytes }: Content): AsyncGenerator<Buffer> {
  let seen = 0;
  let last: Buffer | undefined;
  try {
    for await (const chunk of bytes) {
      if (chunk.length === 0) continue;
      seen += chunk.length;
      if (seen > size) break;
      if (seen === size) last = chunk;
      else yield chunk;
    }
  } catch (cause) {
    throw new ContentError(messageOf(cause), { cause });
  }
  if (seen > size) throw new ContentError(`the content has more than the ${size} bytes announced`);
  if (seen < size) throw new ContentError(`the content ended after ${seen} of ${size} bytes`);
  if (last) yield last;
}
