/** A copy that shares no memory. A slice of a request would keep all of the request alive in a cache. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}
