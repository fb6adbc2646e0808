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
}

export class FileIdError extends Error {
  override readonly name = 'FileIdError';
  readonly code = 'FILE_ID_INVALID';
}

export const FIELDS_LENGTH = 27;
export const EXTENSION_FIELD_LENGTH = 7;
const SLOT_LENGTH = 16;
const MAX_STORAGE_ID = 2 ** 24 - 1;

// Flags in the high half of the 64-bit size field.
export const SIZE_IS_32_BITS = 1 << 31;
export const TRUNK_FLAG = 1 << 27;
export const APPENDER_FLAG = 1 << 26;

const ID =
  /^(?:([\w-]{1,16})\/)?M([\dA-F]{2})\/((\d{6}\/)?[\dA-F]{2}\/[\dA-F]{2})\/([\w-]{27}[\w.-]{0,101})$/;
const EXTENSION_FIELD = /^\d*(?:\..+)?$/;

const scratch = Buffer.alloc(20);

/**
 * Decodes an id. What passes is safe to append to a store path: it has no dot segment, and names
 * neither a trunk file nor a metadata file.
 *
 * @throws FileIdError saying what is wrong with `text`, without repeating it.
 */
export function parseFileId(text: string, options: FileIdOptions = {}): FileId {
  const match = ID.exec(text);
  if (!match) throw new FileIdError(`expected an id like group1/M00/0A/1F/NAME.jpg, but ${faultIn(text)}`);
  const group = match[1] ?? options.defaultGroup;
  const [directory, name] = [match[3]!, match[5]!];
  if (group === undefined) throw new FileIdError('the id does not start with a group');
  if (match[4] && !options.datedPaths) {
    throw new FileIdError('the id has a yyyymm directory, which needs edge.dated_paths = true');
  }
  if (name.endsWith('-m')) throw new FileIdError('a name that ends in -m is a metadata file');

  scratch.write(name.slice(0, FIELDS_LENGTH), 'base64url');
  const flags = scratch.readUInt32BE(8);
  const kind = kindOf(name, flags);
  const logicName = match[1] ? text.slice(group.length + 1) : text;
  const dot = name.lastIndexOf('.');
  return {
    text: match[1] ? text : `${group}/${text}`,
    group,
    logicName,
    storeIndex: parseInt(match[2]!, 16),
    directory,
    name,
    extension: dot < 0 ? '' : name.slice(dot + 1).toLowerCase(),
    kind,
    source: sourceIn(scratch),
    createdAt: scratch.readUInt32BE(4),
    size: kind === 'normal' || kind === 'trunk' ? sizeOf(flags, scratch.readUInt32BE(12)) : undefined,
    crc32: scratch.readUInt32BE(16),
    slot: kind === 'trunk' ? slotIn(name) : undefined,
  };
}

export function isGroupName(text: string): boolean {
  return /^[\w-]{1,16}$/.test(text);
}

function kindOf(name: string, flags: number): FileId['kind'] {
  const packed = (flags & TRUNK_FLAG) !== 0;
  const extensionField = name.slice(packed ? FIELDS_LENGTH + SLOT_LENGTH : FIELDS_LENGTH);
  // A short suffix can leave a slave's name as long as its master's, so the length alone cannot tell.
  if (extensionField.length !== EXTENSION_FIELD_LENGTH || !EXTENSION_FIELD.test(extensionField))
    return 'slave';
  if (packed) return 'trunk';
  return flags & APPENDER_FLAG ? 'appender' : 'normal';
}

function sourceIn(fields: Buffer): string | number {
  const storageId = fields.readUInt32LE(0);
  if (storageId > 0 && storageId <= MAX_STORAGE_ID) return storageId;
  return `${fields[0]}.${fields[1]}.${fields[2]}.${fields[3]}`;
}

function sizeOf(high: number, low: number): number {
  return high & (SIZE_IS_32_BITS | TRUNK_FLAG) ? low : high * 2 ** 32 + low;
}

function slotIn(name: string): TrunkSlot {
  const slot = Buffer.alloc(12);
  slot.write(name.slice(FIELDS_LENGTH, FIELDS_LENGTH + SLOT_LENGTH), 'base64url');
  return { trunkId: slot.readUInt32BE(0), offset: slot.readUInt32BE(4), allocated: slot.readUInt32BE(8) };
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
