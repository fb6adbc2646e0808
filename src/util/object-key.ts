const MAX_KEY_BYTES = 1024;

/**
 * Why an S3 key is refused, if it is. AWS treats most of these keys as plain names. But other servers and proxies
 * resolve them as paths, which could reach another prefix, another bucket or a listing.
 */
export function whyNotAKey(key: string): string | undefined {
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) return `is longer than ${MAX_KEY_BYTES} bytes`;
  if (/[\p{Cc}\\]/u.test(key)) return 'has a control character or a backslash';
  if (/\p{Surrogate}/u.test(key)) return 'is not valid Unicode';
  const segments = key.split('/');
  if (segments.includes('')) return 'is empty, or has a slash at an end or beside another';
  if (segments.includes('.') || segments.includes('..')) return 'has . or .. between slashes';
  return undefined;
}
