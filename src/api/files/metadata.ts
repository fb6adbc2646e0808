// A file's metadata is the client's own records, and ours under a reserved prefix.
import { ExplainedRefusal } from '../../http/refusal.js';
import type { Metadata } from '../backend/backend.js';

const RESERVED_PREFIX = 'edge.';
export const OWNER_KEY = `${RESERVED_PREFIX}owner`;
export const NAME_KEY = `${RESERVED_PREFIX}name`;

/** FastDFS cuts anything longer short, without a word. */
const MAX_KEY_BYTES = 64;
export const MAX_VALUE_BYTES = 256;
const MAX_RECORDS = 64;

/** FastDFS ends text at 0x00, records at 0x01 and keys at 0x02. Half a surrogate pair has no UTF-8. */
// eslint-disable-next-line no-control-regex
const UNSTORABLE = /[\x00-\x02\p{Cs}]/u;

export function fitsMetadataValue(text: string): boolean {
  return Buffer.byteLength(text) <= MAX_VALUE_BYTES && !UNSTORABLE.test(text);
}

/** In any case, since S3 does not keep that of a key. */
function isReserved(key: string): boolean {
  return key.toLowerCase().startsWith(RESERVED_PREFIX);
}

export function reservedPart(metadata: Metadata): Metadata {
  return new Map([...metadata].filter(([key]) => isReserved(key)));
}

export function clientPart(metadata: Metadata): Record<string, string> {
  return Object.fromEntries([...metadata].filter(([key]) => !isReserved(key)));
}

/** What a new file is stored with. A name that is too long for a value is left out. */
export function metadataFor(
  owner: string,
  name: string,
  own: Readonly<Record<string, string>> = {},
): Metadata {
  const metadata = new Map([[OWNER_KEY, owner], ...Object.entries(own)]);
  return name && fitsMetadataValue(name) ? metadata.set(NAME_KEY, name) : metadata;
}

/** @throws Refusal unless a client may set these records, and the backend would keep them unchanged. */
export function checkMetadata(records: Readonly<Record<string, unknown>>): Record<string, string> {
  const entries = Object.entries(records);
  checkRecordCount(entries.length);
  for (const [key, value] of entries) {
    if (key === '' || Buffer.byteLength(key) > MAX_KEY_BYTES || /[\p{Cc}\p{Cs}]/u.test(key))
      throw bad(`a metadata key must be 1 to ${MAX_KEY_BYTES} bytes with no control characters`);
    if (isReserved(key)) throw bad(`metadata keys that start with "${RESERVED_PREFIX}" are reserved`);
    if (typeof value !== 'string' || !fitsMetadataValue(value))
      throw bad(
        `the metadata "${key}" must be a string of at most ${MAX_VALUE_BYTES} bytes, without U+0000 to U+0002`,
      );
  }
  return records as Record<string, string>;
}

export function checkRecordCount(count: number): void {
  if (count > MAX_RECORDS) throw bad(`a file may have at most ${MAX_RECORDS} metadata keys`);
}

function bad(message: string): ExplainedRefusal {
  return new ExplainedRefusal('bad_request', message);
}
