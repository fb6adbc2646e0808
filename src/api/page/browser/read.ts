/** A browser refuses to read a file that has changed since it was picked, in words that do not say so. */
export function bytesIn(part: Blob): Promise<ArrayBuffer> {
  return part.arrayBuffer().catch(() => {
    throw new Error('the file cannot be read; if it has changed or moved, add it again');
  });
}
