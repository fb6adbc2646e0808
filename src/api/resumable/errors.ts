import { ExplainedRefusal, type Refusal } from '../../http/refusal.js';

export function unknownUpload(): Refusal {
  return new ExplainedRefusal(
    'not_found',
    'there is no such upload: it never began, was cancelled, expired or had a false hash or size, or its file was deleted',
  );
}

/** For a claimed hash or size that proves false. */
export function hashMismatch(message: string): Refusal {
  return new ExplainedRefusal('hash_mismatch', message);
}

/** A 400, because Resumable.js sends a chunk 100 more times after a 409. */
export function mayBeMixed(): Refusal {
  return new ExplainedRefusal(
    'incomplete',
    'chunks of two uploads with this name and size cannot be told apart; ' +
      'send the whole file again, and give each file a hash, lastModified or guid',
  );
}
