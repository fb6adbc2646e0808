export type Format = 'jpeg' | 'png' | 'webp' | 'gif' | 'avif';

const BY_NAME = new Map<string, Format>([
  ['jpg', 'jpeg'],
  ...(['jpeg', 'png', 'webp', 'gif', 'avif'] as const).map((format) => [format, format] as const),
]);

/** How many bytes `sniff` needs. */
export const SIGNATURE_BYTES = 12;

/** By an extension, or by the `format` of a URL. */
export function formatNamed(name: string): Format | undefined {
  return BY_NAME.get(name.toLowerCase());
}

/** Only these four are ever shown to libvips, which would also read SVG, TIFF and HEIF. */
export function sniff(bytes: Buffer): Format | undefined {
  const start = bytes.toString('latin1', 0, SIGNATURE_BYTES);
  if (start.startsWith('\xff\xd8\xff')) return 'jpeg';
  if (start.startsWith('\x89PNG\r\n')) return 'png';
  if (/^GIF8[79]a/.test(start)) return 'gif';
  return /^RIFF.{4}WEBP/s.test(start) ? 'webp' : undefined;
}
