import type { SendableFile } from '../net/socket.js';
import type { Eventual } from '../util/eventual.js';

/** An answer, ready for any transport. The transport adds `Date` and `Connection`, and drops the body for HEAD. */
export interface Reply {
  readonly status: number;
  /** With `Content-Length` wherever a body is allowed. Values have one character per byte. */
  readonly headers: ReplyHeaders;
  readonly body: readonly BodyPart[];
  /** Takes the place of `headers` in a plain 200 for a whole file. */
  readonly fileHead?: FileHead;
  /** Set when the reply is about a file. */
  readonly servedFrom?: ServedFrom;
  /** The label of the group that was asked for. */
  readonly group?: string;
  /** Called once when the reply has been sent or abandoned. */
  readonly release?: () => void;
}

/** The head of a plain 200: the three headers that differ between files, and the other lines ready to send. */
export interface FileHead {
  readonly etag: string;
  /** Unix seconds. */
  readonly modifiedAt: number;
  readonly size: number;
  readonly sharedLines: Buffer;
}

/** Where a file's bytes come from, for logs and metrics. */
export type ServedFrom = 'cache' | 'disk' | 'peer' | 'daemon' | 'thumbnail' | 's3';

export type ReplyHeaders = Readonly<Record<string, string>>;

export type BodyPart = Buffer | FileExtent | ByteStream;

export interface FileExtent {
  readonly file: ReadableFile;
  readonly offset: number;
  readonly length: number;
}

/** An open file, or a copy of one in memory. */
export interface ReadableFile {
  readonly path: string;
  /** Gives the number of bytes read, which is less than `into.length` only at the end of the file. */
  read(into: Buffer, position: number): Eventual<number>;
  /** Copies `length` bytes to `into` at `start` if that needs no wait, and says whether it did. */
  readNow(into: Buffer, start: number, length: number, position: number): boolean;
  /** Set if the whole file is in one buffer, which holds other bytes too. The file begins at `bufferOffset`. */
  readonly buffer?: Buffer;
  readonly bufferOffset?: number;
  /** Set while `sendfile` can be used on it. */
  readonly pages?: FilePages;
}

/** A file as the page cache holds it. */
export interface FilePages extends SendableFile {
  /** Whether a range seems to be in the page cache, so that `sendfile` would not wait for the disk. */
  isCached(position: number, length: number): boolean;
  /** Brings a range into the page cache, and says whether all of it came. */
  pageIn(position: number, length: number): Promise<boolean>;
}

export interface ByteStream {
  readonly length: number;
  open(): Eventual<AsyncIterable<Buffer>>;
}
