import type { BodyPart, Origin } from './reply.js';

/** What tells one version of a file from another. */
export interface Validators {
  /** Strong, and with its quotes. Absent while nothing could vouch for the version. */
  readonly etag: string | undefined;
  /** Unix seconds. */
  readonly modifiedAt: number;
  /** Set when the bytes behind this URL may change: they are an appender's, or not known to be the right ones. */
  readonly changes: false | 'appender' | 'unknown';
  /** Whether a later version may come to have the same date, or one up to 2 s before it. */
  readonly isDateWeak?: boolean;
}

/**
 * A source of bytes: a file on disk, a trunk slot, a cached copy, a peer. Ranges, preconditions,
 * download names and cache headers are written once, against this.
 */
export interface Source extends Validators {
  readonly size: number;
  readonly origin: Origin;
  /** The type of bytes that this node made, which outranks the extension. */
  readonly exactType?: string;
  /** Outranks our own, when another server judged the link. */
  readonly cacheControl?: string;
  /** The type that it was stored with, in ASCII, for when its extension tells none. */
  readonly contentType?: string;
  /** Set when the bytes were stored encoded, such as with `gzip`. Size and ranges count the encoded bytes. */
  readonly contentEncoding?: string;
  /** By `performance.now()`: when the disk last vouched for a local file. */
  readonly checkedAt?: number;
  /** A local file's own time, which shows a rewrite in place that its id does not. */
  readonly writtenAt?: number;
  /** Set when the bytes are the whole of one plain file on this machine. */
  readonly ownPath?: string;
  /** Describes the bytes. Nothing is read until the part is sent. */
  range(offset: number, length: number): BodyPart;
  /** Set when the source holds a descriptor or a connection. Whoever is given the source calls it once. */
  readonly release?: () => void;
}

/** The same bytes, described otherwise. */
export function amended(source: Source, changes: Partial<Source>): Source {
  return {
    ...source,
    ...changes,
    range: (offset, length) => source.range(offset, length),
  };
}
