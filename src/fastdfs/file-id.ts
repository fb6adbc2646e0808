/** Everything that a FastDFS file id says about its file. */
export interface FileId {
  /** The whole id, such as `group1/M00/0A/1F/wKgBBl4WBlKALX-JAAATv4Xjcs8752.jpg`. */
  readonly text: string;
  readonly group: string;
  /** The id less its group. Tokens sign this, and daemons are asked for it. */
  readonly logicName: string;
  /** Which of the group's store paths holds the file. */
  readonly storeIndex: number;
  /** Below the store path's `data` directory, such as `0A/1F`. */
  readonly directory: string;
  readonly name: string;
  /** In lower case and without the dot. Empty if there is none. */
  readonly extension: string;
  /** A slave's other fields describe its master. */
  readonly kind: 'normal' | 'trunk' | 'appender' | 'slave';
  /** The server that took the upload, as an IPv4 address or a storage id. Anyone can forge it. */
  readonly source: string | number;
  /** Unix seconds. */
  readonly createdAt: number;
  /** Unknown for appender and slave files. */
  readonly size: number | undefined;
  readonly crc32: number;
  /** Where a file of kind `trunk` is packed. */
  readonly slot: TrunkSlot | undefined;
}

export interface TrunkSlot {
  readonly trunkId: number;
  readonly offset: number;
  readonly allocated: number;
}

export interface FileIdOptions {
  /** The group of an id that starts at `M00/`. Without it, the id must name its group. */
  readonly defaultGroup?: string;
  /** Accept the `yyyymm` directory that some patched servers add after `Mxx`. */
  readonly datedPaths?: boolean;
  /** The longest extension that the daemons were built for. It is 6 unless FastDFS was rebuilt. */
  readonly extensionLength?: number;
}

class FileIdError extends Error {
  override readonly name = 'FileIdError';
  readonly code = 'FILE_ID_INVALID';
}

export const FIELDS_LENGTH = 27;
/** The `FDFS_FILE_EXT_NAME_MAX_LEN` of a stock daemon, and the most that is supported. The field is one longer. */
export const STOCK_EXTENSION_LENGTH = 6;
export const MAX_EXTENSION_LENGTH = 32;
export const SLOT_LENGTH = 16;
/** An id tells a storage id from an IPv4 address by its being no larger than this. */
export const MAX_STORAGE_ID = 2 ** 24 - 1;

// Flags in the high half of the 64-bit size field.
export const SIZE_IS_32_BITS = 1 << 31;
export const TRUNK_FLAG = 1 << 27;
export const APPENDER_FLAG = 1 << 26;

const ID = /^(?:[\w-]{1,16}\/)?M[\dA-F]{2}\/(?:\d{6}\/)?[\dA-F]{2}\/[\dA-F]{2}\/[\w-]{27}[\w.-]{0,101}$/;
const [DOT, ZERO, NINE] = Buffer.from('.09');

const BASE64_VALUES = new Uint8Array(128);
Buffer.from('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_').forEach(
  (code, value) => (BASE64_VALUES[code] = value),
);
const OCTETS = Array.from({ length: 256 }, (_, octet) => `${octet}.`);
const decodedBytes = new Uint8Array(new ArrayBuffer(20));
const decoded = new DataView(decodedBytes.buffer);

/**
 * Decodes an id. What passes is safe to append to a store path: it has no dot segment, and names
 * neither a trunk file nor a metadata file.
 *
 * @throws FileIdError saying what is wrong with `text`, without repeating it.
 */
export function parseFileId(text: string, options: FileIdOptions = {}): FileId {
  // Every cache miss comes through here, so the parts are found by position and not by the pattern's groups.
  if (!ID.test(text))
    throw new FileIdError(`expected an id like group1/M00/0A/1F/NAME.jpg, but ${faultIn(text)}`);
  const secondPartAt = text.indexOf('/') + 1;
  const storeAt = text[secondPartAt] === 'M' ? secondPartAt : 0;
  const isDated = text[storeAt + 'M00/0A'.length] !== '/';
  const nameAt = storeAt + (isDated ? 'M00/yyyymm/0A/1F/' : 'M00/0A/1F/').length;
  const group = storeAt > 0 ? text.slice(0, storeAt - 1) : options.defaultGroup;
  const name = text.slice(nameAt);
  if (group === undefined) throw new FileIdError('the id does not start with a group');
  if (isDated && !options.datedPaths) {
    throw new FileIdError('the id has a yyyymm directory, which needs edge.dated_paths = true');
  }
  if (name.endsWith('-m')) throw new FileIdError('a name that ends in -m is a metadata file');

  decodeBase64(name, 0, FIELDS_LENGTH);
  const flags = decoded.getUint32(8);
  const kind = kindOf(name, flags, (options.extensionLength ?? STOCK_EXTENSION_LENGTH) + 1);
  const dot = lastIndexOf(name, DOT!);
  return {
    text: storeAt > 0 ? text : `${group}/${text}`,
    group,
    logicName: text.slice(storeAt),
    storeIndex: hexDigitAt(text, storeAt + 1) * 16 + hexDigitAt(text, storeAt + 2),
    directory: text.slice(storeAt + 'M00/'.length, nameAt - 1),
    name,
    extension: dot < 0 ? '' : name.slice(dot + 1).toLowerCase(),
    kind,
    source: decodedSource(),
    createdAt: decoded.getUint32(4),
    size: kind === 'normal' || kind === 'trunk' ? sizeOf(flags, decoded.getUint32(12)) : undefined,
    crc32: decoded.getUint32(16),
    slot: kind === 'trunk' ? slotIn(name) : undefined,
  };
}

/**
 * For an id that was read as a slave's but is shaped like a master's: the extension length with which it would be
 * one. It is only a hint, because a slave whose suffix is all digits has that shape too.
 */
export function likelyExtensionLength({ kind, name }: FileId): number | undefined {
  return kind === 'slave' ? extensionLengthIn(name) : undefined;
}

/** Whether a daemon built for any extension length could have this name in a trunk. */
export function mayBePacked(name: string): boolean {
  return hasTrunkFlag(name) && extensionLengthIn(name) !== undefined;
}

/**
 * A daemon takes any name of a slot's length for a slot, even one that ends as only a slave's can. For such an id, this
 * is the size that the slot would have.
 */
export function sizeIfPacked(
  { kind, name }: FileId,
  extensionLength = STOCK_EXTENSION_LENGTH,
): number | undefined {
  const hasSlotLength = name.length === FIELDS_LENGTH + SLOT_LENGTH + extensionLength + 1;
  return kind === 'slave' && (hasSlotLength || mayBePacked(name)) && hasTrunkFlag(name)
    ? decoded.getUint32(12)
    : undefined;
}

function hasTrunkFlag(name: string): boolean {
  decodeBase64(name, 0, FIELDS_LENGTH);
  return (decoded.getUint32(8) & TRUNK_FLAG) !== 0;
}

function extensionLengthIn(name: string): number | undefined {
  const at = hasTrunkFlag(name) ? FIELDS_LENGTH + SLOT_LENGTH : FIELDS_LENGTH;
  const length = name.length - at - 1;
  const isSupported = length >= STOCK_EXTENSION_LENGTH && length <= MAX_EXTENSION_LENGTH;
  return isSupported && endsInExtensionField(name, at, length + 1) ? length : undefined;
}

/** The part of an id that names a store path, such as `M00`. */
export function storeName(storeIndex: number): string {
  return `M${storeIndex.toString(16).toUpperCase().padStart(2, '0')}`;
}

export function isGroupName(text: string): boolean {
  return /^[\w-]{1,16}$/.test(text);
}

function kindOf(name: string, flags: number, fieldLength: number): FileId['kind'] {
  const packed = (flags & TRUNK_FLAG) !== 0;
  if (!endsInExtensionField(name, packed ? FIELDS_LENGTH + SLOT_LENGTH : FIELDS_LENGTH, fieldLength))
    return 'slave';
  if (packed) return 'trunk';
  return flags & APPENDER_FLAG ? 'appender' : 'normal';
}

/** Digits, then perhaps a dot and an extension. A short suffix can leave a slave's name as long as its master's. */
function endsInExtensionField(name: string, at: number, fieldLength: number): boolean {
  if (name.length !== at + fieldLength) return false;
  while (at < name.length && name.charCodeAt(at) >= ZERO! && name.charCodeAt(at) <= NINE!) at++;
  return at === name.length || (name.charCodeAt(at) === DOT && at < name.length - 1);
}

/** Into `decoded`. Like Node's decoder, it skips a dot, and what is then missing is zero. */
function decodeBase64(text: string, start: number, length: number): void {
  let [bits, bitCount, filled] = [0, 0, 0];
  for (let at = start; at < start + length; at++) {
    const code = text.charCodeAt(at);
    if (code === DOT) continue;
    bits = (bits << 6) | BASE64_VALUES[code]!;
    if ((bitCount += 6) >= 8) decodedBytes[filled++] = bits >> (bitCount -= 8);
  }
  while (filled < decodedBytes.length) decodedBytes[filled++] = 0;
}

function decodedSource(): string | number {
  const bits = decoded.getUint32(0, true);
  if (bits > 0 && bits <= MAX_STORAGE_ID) return bits;
  return OCTETS[bits & 0xff]! + OCTETS[(bits >> 8) & 0xff]! + OCTETS[(bits >> 16) & 0xff]! + (bits >>> 24);
}

function hexDigitAt(text: string, at: number): number {
  const code = text.charCodeAt(at);
  return code <= NINE! ? code - ZERO! : code - 'A'.charCodeAt(0) + 10;
}

/** `String.lastIndexOf` calls into V8's C++ runtime, which costs more than this search. */
function lastIndexOf(text: string, code: number): number {
  let at = text.length - 1;
  while (at >= 0 && text.charCodeAt(at) !== code) at--;
  return at;
}

function sizeOf(high: number, low: number): number {
  return high & (SIZE_IS_32_BITS | TRUNK_FLAG) ? low : high * 2 ** 32 + low;
}

function slotIn(name: string): TrunkSlot {
  decodeBase64(name, FIELDS_LENGTH, SLOT_LENGTH);
  return { trunkId: decoded.getUint32(0), offset: decoded.getUint32(4), allocated: decoded.getUint32(8) };
}

function faultIn(text: string): string {
  const segments = text.split('/');
  const storeAt = segments.findIndex((segment) => /^M[\dA-F]{2}$/.test(segment));
  const name = segments.at(-1) ?? '';
  if (storeAt < 0) return 'there is no store path such as M00';
  if (storeAt > 1) return 'something comes before the group';
  if (storeAt === 1 && !isGroupName(segments[0]!)) return 'a group is 1 to 16 of A-Z a-z 0-9 _ -';
  if (!/^(\d{6}\/)?[\dA-F]{2}\/[\dA-F]{2}$/.test(segments.slice(storeAt + 1, -1).join('/'))) {
    return 'the name must follow two directories in upper-case hex';
  }
  if (/[^\w.-]/.test(name)) return 'the name has a character other than A-Z a-z 0-9 . _ -';
  return name.length > 128
    ? 'the name is too long'
    : `the name must start with ${FIELDS_LENGTH} base64 characters`;
}
