// A file's metadata is the client's own records, and ours under a reserved prefix.
import { MAX_VALUE_BYTES, metadataFault } from '../../fastdfs/metadata.js';
import { badRequest } from '../../http/refusal.js';
import type { Metadata } from '../backend/backend.js';
import { truncate } from './names.js';

const RESERVED_PREFIX = 'edge.';
export const OWNER_KEY = `${RESERVED_PREFIX}owner`;
const NAME_KEY = `${RESERVED_PREFIX}name`;
/** A name too long for one value is split into parts, numbered from 1. `NAME_KEY` is then absent, not truncated. */
const namePartKey = (number: number): string => `${NAME_KEY}.${number}`;

const MAX_RECORDS = 64;

export function fitsMetadataValue(text: string): boolean {
  return metadataFault(new Map([[NAME_KEY, text]])) === undefined;
}

/** Ignores case, since S3 puts metadata names in lower case. */
function isReserved(key: string): boolean {
  return key.toLowerCase().startsWith(RESERVED_PREFIX);
}

export function reservedPart(metadata: Metadata): Metadata {
  return new Map([...metadata].filter(([key]) => isReserved(key)));
}

export function clientPart(metadata: Metadata): Record<string, string> {
  return Object.fromEntries([...metadata].filter(([key]) => !isReserved(key)));
}

/** What a new file is stored with. */
export function metadataFor(
  owner: string,
  name: string,
  own: Readonly<Record<string, string>> = {},
): Metadata {
  const metadata = new Map([[OWNER_KEY, owner], ...Object.entries(own)]);
  if (name && fitsMetadataValue(name)) return metadata.set(NAME_KEY, name);
  for (let [rest, number] = [name, 1]; rest !== ''; number++) {
    const part = truncate(rest, MAX_VALUE_BYTES);
    metadata.set(namePartKey(number), part);
    rest = rest.slice(part.length);
  }
  return metadata;
}

export function nameIn(metadata: Metadata): string | undefined {
  let name = '';
  for (let number = 1; metadata.has(namePartKey(number)); number++) name += metadata.get(namePartKey(number));
  return name || metadata.get(NAME_KEY);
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
