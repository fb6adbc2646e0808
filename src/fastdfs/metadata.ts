export type Metadata = ReadonlyMap<string, string>;

/** Daemons and the C client silently cut anything longer, even in the middle of a character. */
const MAX_NAME_BYTES = 64;
export const MAX_VALUE_BYTES = 256;
/** A request must fit a daemon's `buff_size`, which is 64 KB unless it is set. */
const MAX_METADATA_BYTES = 32 * 1024;

const BETWEEN_RECORDS = '\x01';
const BETWEEN_FIELDS = '\x02';
/** Daemons read metadata as a C string, so NUL would end it. */
const RESERVED = ['\0', BETWEEN_RECORDS, BETWEEN_FIELDS];

/** Returns a reason if FastDFS would cut or alter `metadata` when it is merged into `kept`. */
export function metadataFault(metadata: Metadata, kept: Metadata = new Map()): string | undefined {
  for (const [name, value] of metadata) {
    if (name === '') return 'a metadata name is empty';
    const nameFault = textFault(name, MAX_NAME_BYTES);
    if (nameFault) return `a metadata name ${nameFault}`;
    const valueFault = textFault(value, MAX_VALUE_BYTES);
    if (valueFault) return `the metadata value of ${JSON.stringify(name)} ${valueFault}`;
  }
  const { length } = encodeMetadata(new Map([...kept, ...metadata]));
  return length > MAX_METADATA_BYTES
    ? `the metadata has ${length} bytes in all, and the limit is ${MAX_METADATA_BYTES}`
    : undefined;
}

function textFault(text: string, maxBytes: number): string | undefined {
  const bytes = Buffer.from(text);
  if (bytes.length > maxBytes) return `has ${bytes.length} bytes of UTF-8, and the limit is ${maxBytes}`;
  if (RESERVED.some((byte) => text.includes(byte))) return 'holds U+0000, U+0001 or U+0002';
  return bytes.toString() === text ? undefined : 'is not valid Unicode';
}

/** For the wire and for `-m` files. A daemon's merge counts on the names being in byte order. */
export function encodeMetadata(metadata: Metadata): Buffer {
  const records = [...metadata]
    .sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    .map((record) => record.join(BETWEEN_FIELDS));
  return Buffer.from(records.join(BETWEEN_RECORDS));
}

/** Like the C client, it skips a record that has no separator. */
export function decodeMetadata(bytes: Buffer): Metadata {
  const metadata = new Map<string, string>();
  for (const record of bytes.toString().split(BETWEEN_RECORDS)) {
    const at = record.indexOf(BETWEEN_FIELDS);
    if (at >= 0) metadata.set(record.slice(0, at), record.slice(at + 1));
  }
  return metadata;
}
