import { badReply } from './errors.js';

export const COMMANDS = {
  upload: 11,
  delete: 12,
  'set metadata': 13,
  download: 14,
  'get metadata': 15,
  'upload slave': 21,
  'file info': 22,
  'upload appender': 23,
  append: 24,
  'storage ids': 69,
  parameters: 75,
  'list groups': 91,
  'list storages': 92,
  'delete storage': 93,
  'where to store': 101,
  'where to read': 102,
  'where to change': 103,
  'where to store in group': 104,
  ping: 111,
} as const;
const REPLY_COMMAND = 100;

export const GROUP_BYTES = 16;
export const HEADER_BYTES = 10;

/** A reply's status is an errno of the server's platform. These are the same on all of them. */
export const Status = { OK: 0, NOT_FOUND: 2, BUSY: 16, EXISTS: 17, INVALID: 22, NO_SPACE: 28 } as const;

export interface Request {
  readonly command: keyof typeof COMMANDS;
  readonly body?: readonly Buffer[];
  /** Sent in the header's status byte. */
  readonly flags?: number;
}

export interface ReplyHeader {
  readonly status: number;
  /** The length of the body that follows. */
  readonly length: number;
}

/** `contentBytes` more are to follow. */
export function encodeRequest({ command, body = [], flags = 0 }: Request, contentBytes = 0): Buffer {
  const length = body.reduce((sum, part) => sum + part.length, contentBytes);
  return Buffer.concat([encodeInt64(length), Buffer.of(COMMANDS[command], flags), ...body]);
}

export function parseReplyHeader(header: Buffer): ReplyHeader {
  const length = readInt64(header, 0);
  if (header.readUInt8(8) !== REPLY_COMMAND || !isCount(length)) {
    throw badReply(`the reply is not FastDFS: it starts with ${header.toString('hex')}`);
  }
  return { status: header.readUInt8(9), length };
}

export function encodeInt64(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64BE(BigInt(value));
  return bytes;
}

export function encodeGroup(group: string): Buffer {
  return encodeText(group, GROUP_BYTES, 'a group name');
}

/** How most requests name a file. */
export function encodeFile(group: string, logicName: string): Buffer[] {
  return [encodeGroup(group), Buffer.from(logicName)];
}

export function encodeText(text: string, width: number, what: string): Buffer {
  // Cutting it short would name something else.
  if (Buffer.byteLength(text) > width) throw new RangeError(`${what} has at most ${width} bytes`);
  const bytes = Buffer.alloc(width);
  bytes.write(text);
  return bytes;
}

export function readInt64(bytes: Buffer, offset: number): number {
  return Number(bytes.readBigInt64BE(offset));
}

/** Unix seconds. Servers tell each other times in 32 signed bits, so the high half may be only a sign. */
export function readTime(bytes: Buffer, offset: number): number {
  return bytes.readUInt32BE(offset + 4);
}

/** A string of fixed width, which ends at its first NUL if it has one. */
export function readText(bytes: Buffer, offset: number, width: number): string {
  const field = bytes.subarray(offset, offset + width);
  const end = field.indexOf(0);
  return field.toString('latin1', 0, end === -1 ? width : end);
}

export function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}
