// A file's metadata is the client's own records, and ours under a reserved prefix.
import { metadataFault } from '../../fastdfs/metadata.js';
import { badRequest } from '../../http/refusal.js';
import type { Metadata } from '../backend/backend.js';

const RESERVED_PREFIX = 'edge.';
export const OWNER_KEY = `${RESERVED_PREFIX}owner`;
export const NAME_KEY = `${RESERVED_PREFIX}name`;

const MAX_RECORDS = 64;

export function fitsMetadataValue(text: string): boolean {
  return metadataFault(new Map([[NAME_KEY, text]])) === undefined;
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
  if (entries.some(([key]) => isReserved(key)))
    throw badRequest(`metadata names that start with "${RESERVED_PREFIX}" are reserved`);
  if (entries.some(([, value]) => typeof value !== 'string'))
    throw badRequest('each metadata value must be a string');
  // FastDFS's limits hold on every backend, so that clients see no difference.
  const fault = metadataFault(new Map(entries as [string, string][]));
  if (fault) throw badRequest(fault);
  return records as Record<string, string>;
}

export function checkRecordCount(count: number): void {
  if (count > MAX_RECORDS) throw badRequest(`a file may have at most ${MAX_RECORDS} metadata records`);
}
