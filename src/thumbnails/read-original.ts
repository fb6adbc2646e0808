import { ExplainedRefusal } from '../http/refusal.js';
import type { Representation } from '../http/representation.js';
import { chunksOf } from '../http/transport/body.js';
import { SNIFFED_BYTES, sniff, type InputFormat, type Picture } from './formats.js';

const WHY_NOT = {
  unknown: 'the file is not a JPEG, PNG, WebP, GIF, AVIF, TIFF, BMP or ICO',
  heic: 'the picture is HEIC, whose HEVC compression is patented and has no decoder here; upload it as JPEG',
  jxl: 'the picture is JPEG XL, which has no decoder here; upload it as JPEG',
};

/** Reads a source into memory. It stops at the first bytes if they are no picture's, or if too many follow. */
export async function readOriginal(source: Representation, maxBytes: number): Promise<Picture<InputFormat>> {
  const isTooLarge = source.size > maxBytes;
  // Memory that is never written is not really allocated, so a file that is no picture costs only its first chunk.
  const bytes = Buffer.allocUnsafeSlow(isTooLarge ? SNIFFED_BYTES : source.size);
  let filled = 0;
  for await (const chunk of chunksOf(source.range(0, source.size))) {
    filled += chunk.copy(bytes, filled);
    if (filled >= SNIFFED_BYTES && (isTooLarge || !sniff(bytes))) break;
  }

  const format = sniff(bytes) ?? 'unknown';
  if (format === 'unknown' || format === 'heic' || format === 'jxl')
    throw new ExplainedRefusal('not_a_picture', WHY_NOT[format]);
  if (isTooLarge) {
    throw new ExplainedRefusal(
      'picture_too_large',
      `the picture has ${source.size} bytes, which is over ${maxBytes} (edge.thumbnail.max_file_size)`,
    );
  }
  return { format, bytes };
}
