import { randomInt } from 'node:crypto';
import {
  APPENDER_FLAG,
  SIZE_IS_32_BITS,
  STOCK_EXTENSION_LENGTH,
  TRUNK_FLAG,
  type TrunkSlot,
} from './file-id.js';

interface NewFile {
  /** An IPv4 address or a storage id. */
  readonly source: string | number;
  readonly createdAt: number;
  readonly size: number;
  readonly crc32: number;
  /** Without the dot. It must fit `extensionLength`. */
  readonly extension: string;
  readonly slot?: TrunkSlot;
  readonly appender?: boolean;
}

/** The name that a storage daemon would give to a file: the last segment of its id. */
export function mintName(file: NewFile, extensionLength = STOCK_EXTENSION_LENGTH): string {
  const fields = Buffer.alloc(20);
  if (typeof file.source === 'number') fields.writeUInt32LE(file.source, 0);
  else fields.set(file.source.split('.').map(Number), 0);
  fields.writeUInt32BE(file.createdAt, 4);
  if (file.size >= 2 ** 32) {
    fields.writeBigUInt64BE(BigInt(file.size), 8);
  } else {
    const flags = SIZE_IS_32_BITS | (file.slot ? TRUNK_FLAG : 0) | (file.appender ? APPENDER_FLAG : 0);
    fields.writeInt32BE(flags | randomInt(2 ** 23), 8);
    fields.writeUInt32BE(file.appender ? 0 : file.size, 12);
  }
  fields.writeUInt32BE(file.crc32, 16);

  const digits = String(randomInt(10 ** 7)).padStart(7, '0');
  const extensionField = (file.extension && `.${file.extension}`).padStart(extensionLength + 1, digits);
  return fields.toString('base64url') + (file.slot ? encodeSlot(file.slot) : '') + extensionField;
}

function encodeSlot({ trunkId, offset, allocated }: TrunkSlot): string {
  const bytes = Buffer.alloc(12);
  [trunkId, offset, allocated].forEach((value, index) => bytes.writeUInt32BE(value, index * 4));
  return bytes.toString('base64url');
}
