import { parseHttpDate } from './date.js';
import type { RequestHeaders } from './request.js';
import type { Validators } from './representation.js';

export const PRECONDITION_HEADERS = ['if-match', 'if-unmodified-since', 'if-none-match', 'if-modified-since'];

type Precondition = 'proceed' | 'not-modified' | 'failed';

/** RFC 9110 §13.2.2, steps 1 to 4, for GET and HEAD. A date that cannot be read is ignored. */
export function checkPreconditions(
  headers: RequestHeaders,
  { etag, modifiedAt, isDateWeak }: Validators,
): Precondition {
  const ifMatch = headers['if-match'];
  if (ifMatch !== undefined) {
    if (!listMatches(ifMatch, etag, 'strong')) return 'failed';
  } else if (modifiedAt > (dateIn(headers['if-unmodified-since']) ?? Infinity)) {
    return 'failed';
  }

  const ifNoneMatch = headers['if-none-match'];
  if (ifNoneMatch !== undefined) return listMatches(ifNoneMatch, etag, 'weak') ? 'not-modified' : 'proceed';
  return !isDateWeak && modifiedAt <= (dateIn(headers['if-modified-since']) ?? -Infinity)
    ? 'not-modified'
    : 'proceed';
}

/** RFC 9110 §13.1.5: whether the part that the client holds is of this version. */
export function rangeApplies(
  ifRange: string | undefined,
  { etag, modifiedAt, changes }: Validators,
): boolean {
  if (ifRange === undefined || ifRange === etag) return true;
  // A file that changes can do so twice in a second, so its date is not a strong validator (§8.8.2.2).
  return !changes && parseHttpDate(ifRange) === modifiedAt;
}

/** The value of `Last-Modified`, in Unix seconds. */
export function lastModifiedOf({ modifiedAt, isDateWeak }: Validators, now: number): number {
  // The file's source may have a clock that is ahead of ours, but Last-Modified must not be in the future (RFC 9110
  // §8.8.2.1). A weak date is sent 3 s early, before that of any version, so that a client cannot get a 304 with it.
  return Math.max(0, Math.min(modifiedAt, now) - (isDateWeak ? 3 : 0));
}

function dateIn(value: string | undefined): number | undefined {
  return value === undefined ? undefined : parseHttpDate(value);
}

function listMatches(list: string, etag: string | undefined, comparison: 'strong' | 'weak'): boolean {
  if (list === etag || list === '*') return true;
  // A tag may hold a comma, so the list cannot simply be split.
  for (const [, weak, tag] of list.matchAll(/(W\/)?("[^"]*")/g)) {
    if (tag === etag && (comparison === 'weak' || !weak)) return true;
  }
  return false;
}
