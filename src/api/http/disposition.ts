import { decodeExtended, parse } from 'content-disposition';
import { decodeText } from '../../http/target.js';

export interface Disposition {
  readonly name?: string;
  /** As sent, which may be with a folder. */
  readonly filename?: string;
}

/** `header` has one character per byte. */
export function parseDisposition(header: string): Disposition {
  // Decoded first, since the second byte of a GBK character can be a backslash.
  const text = decodeText(Buffer.from(header, 'latin1'));
  const { parameters } = parse(text, { multipart: true, extended: false });
  const extended = parameters['filename*'];
  return { name: parameters.name, filename: (extended && decodeExtended(extended)) ?? parameters.filename };
}
