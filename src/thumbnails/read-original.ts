import { ExplainedRefusal } from '../http/refusal.js';
import type { Source } from '../http/source.js';
import { chunksOf } from '../http/transport/body.js';
import { SIGNATURE_BYTES, sniff } from './formats.js';
import type { Picture } from './resize.js';

/** Reads a source into memory. It stops at the first bytes if they are no picture's, or if too many follow. */
export async function readOriginal(source: Source, maxBytes: number): Promise<Picture> {
  const isTooLarge = source.size > maxBytes;
  // Pages that are never written cost nothing, so a video costs only its first chunk.
  const bytes = Buffer.allocUnsafeSlow(isTooLarge ? SIGNATURE_BYTES : source.size);
  let filled = 0;
  for await (const chunk of chunksOf(source.range(0, source.size))) {
    filled += chunk.copy(bytes, filled);
    if (filled >= SIGNATURE_BYTES && (isTooLarge || !sniff(bytes))) break;
  }

  const format = sniff(bytes);
  if (!format) throw new ExplainedRefusal('not_a_picture', 'the file is not a JPEG, PNG, WebP or GIF');
  if (isTooLarge) {
    throw new ExplainedRefusal(
      'picture_too_large',
      `the picture has ${source.size} bytes, which is over ${maxBytes} (edge.thumbnail.max_file_size)`,
    );
  }
  return { format, bytes };
}
