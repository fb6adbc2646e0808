/** What a thumbnail can be. */
export type Format = 'jpeg' | 'png' | 'webp' | 'gif' | 'avif';

/** What an original can be. */
export type InputFormat = Format | 'tiff' | 'bmp' | 'ico';

export interface Picture<F extends InputFormat = Format> {
  readonly format: F;
  readonly bytes: Buffer;
}

const BY_NAME = new Map<string, Format>([
  ['jpg', 'jpeg'],
  ...(['jpeg', 'png', 'webp', 'gif', 'avif'] as const).map((format) => [format, format] as const),
]);

const OTHER_EXTENSION = /^(?:jfif|jpe|apng|bmp|ico|tiff?|hei[cf])$/i;

const SIGNATURES = [
  ['jpeg', /^\xff\xd8\xff/],
  ['png', /^\x89PNG\r\n/],
  ['gif', /^GIF8[79]a/],
  ['webp', /^RIFF.{4}WEBP/s],
  ['tiff', /^(?:II[*+]\0|MM\0[*+])/],
  // The zeros are in the length of the second header. They tell a BMP from a text that starts with BM.
  ['bmp', /^(?:BA.{12})?BM.{13}\0{3}/s],
  ['ico', /^\0\0[^\0]\0[^\0]\0.{14}\0\0/s],
  // An AVIF may name its brand only in the list of compatible ones, and has HEIF's general brands too.
  ['avif', /^\0{3}.ftyp(?:.{4})*avi[fs]/s],
  ['heic', /^\0{3}.ftyp(?:he[iv][cxms]|m[is]f1)/s],
  ['jxl', /^(?:\xff\n|\0{3}\fJXL )/],
] as const;

/** How many bytes `sniff` needs. */
export const SNIFFED_BYTES = 48;

/** By an extension, or by the `format` of a URL. */
export function formatNamed(name: string): Format | undefined {
  return BY_NAME.get(name.toLowerCase());
}

export function isPictureExtension(extension: string): boolean {
  return formatNamed(extension) !== undefined || OTHER_EXTENSION.test(extension);
}

/** Nothing without one of these signatures is shown to libvips, which would also render SVG. */
export function sniff(bytes: Buffer): InputFormat | 'heic' | 'jxl' | undefined {
  const start = bytes.toString('latin1', 0, SNIFFED_BYTES);
  return SIGNATURES.find(([, signature]) => signature.test(start))?.[0];
}
