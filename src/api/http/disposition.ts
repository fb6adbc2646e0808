import { decodeExtended, parse } from 'content-disposition';
import { decodeText } from '../../http/target.js';

export interface Disposition {
  readonly name?: string;
  /** As sent, which may be with a folder. */
  readonly filename?: string;
}

/** Browsers send a quote as %22 and leave backslashes alone. Go and older curl send it after a backslash. */
const ESCAPED_QUOTE = /\\"(?!\s*(?:;|$))/g;

/** `header` has one character per byte. */
export function parseDisposition(header: string): Disposition {
  // Decoded first, since the second byte of a GBK character can be a backslash.
  const text = decodeText(Buffer.from(header, 'latin1'));
  const { parameters } = parse(text.replace(ESCAPED_QUOTE, '%22'), { multipart: true, extended: false });
  const extended = parameters['filename*'];
  return { name: parameters.name, filename: (extended && decodeExtended(extended)) ?? parameters.filename };
}
