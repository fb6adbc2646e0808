/**
 * A copy that shares no memory with `text`.
 * In V8 a substring keeps its parent alive, so a cache would hold whole requests.
 */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}

/**
 * A quicker `bytes.toString('latin1', start, end)`, for a range that is inside the buffer.
 * `latin1Slice` is what that method calls. Node does not document it, but Node 20, 22 and 24 all have it.
 */
export function latin1Of(bytes: Buffer, start: number, end: number): string {
  return (bytes as Buffer & { latin1Slice(start: number, end: number): string }).latin1Slice(start, end);
}

/** The one string that V8 keeps for this text as a property name. All who ask get the same one. */
export function interned(text: string): string {
  const names = Object.create(null) as Record<string, true>;
  names[text] = true;
  return Object.keys(names)[0]!;
}

/** `text.replace`, for text that seldom has a match. A search finds that out much sooner than `replace` does. */
export function replaceIfFound(
  text: string,
  pattern: RegExp,
  replacement: string | ((match: string) => string),
): string {
  // TypeScript has an overload for each kind of replacement, and none for their union.
  return text.search(pattern) < 0 ? text : text.replace(pattern, replacement as string);
}
