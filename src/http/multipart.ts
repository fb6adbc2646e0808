import { randomUUID } from 'node:crypto';
import { contentRange, type Slice } from './range.js';
import type { BodyPart } from './reply.js';
import type { Representation } from './representation.js';

/** RFC 9110 §14.6. The boundary is random, so that an uploaded file cannot contain it. */
export function byteranges(
  file: Representation,
  slices: readonly Slice[],
  partType: string,
): { type: string; body: BodyPart[] } {
  const boundary = randomUUID();
  const body = slices.flatMap((slice) => [
    Buffer.from(
      `\r\n--${boundary}\r\nContent-Type: ${partType}\r\nContent-Range: ${contentRange(slice, file.size)}\r\n\r\n`,
    ),
    file.range(slice.offset, slice.length),
  ]);
  body.push(Buffer.from(`\r\n--${boundary}--\r\n`));
  return { type: `multipart/byteranges; boundary=${boundary}`, body };
}
