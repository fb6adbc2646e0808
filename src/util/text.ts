/**
 * A copy in one piece that shares no memory. A slice of a request would keep all of the request alive
 * in a cache, and text that was joined from pieces is walked piece by piece at each use.
 */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}
