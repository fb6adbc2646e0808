import type { BodyPart, ServedFrom } from './reply.js';

/** What tells one version of a file from another. */
export interface Validators {
  /** A strong tag, with its quotes. Absent while nothing identifies the version, as for a large appender in use. */
  readonly etag: string | undefined;
  /** Unix seconds. */
  readonly modifiedAt: number;
  /** Set when the bytes behind this URL may change: they are an appender's, or not known to be the right ones. */
  readonly changes: false | 'appender' | 'unknown';
  /** Whether a later version may come to have the same date, or one up to 2 s before it. */
  readonly isDateWeak?: boolean;
}

/**
 * The bytes that a URL stands for, with their metadata (RFC 9110 §3.2). It may be a file on
 * disk, a trunk slot, a cached copy, a peer's copy, a thumbnail or an S3 object. Ranges,
 * preconditions, download names and cache headers are implemented once, against this interface.
 */
export interface Representation extends Validators {
  readonly size: number;
  readonly servedFrom: ServedFrom;
  /** The content type of bytes that this node made, such as a thumbnail. It overrides the type of the extension. */
  readonly exactType?: string;
  /** The `Cache-Control` of the peer that checked the link. It overrides this node's own. */
  readonly cacheControl?: string;
  /** The content type that the file was stored with, in ASCII. It is used if the extension has no known type. */
  readonly contentType?: string;
  /** Set when the bytes were stored encoded, such as with `gzip`. Size and ranges count the encoded bytes. */
  readonly contentEncoding?: string;
  /** For a local file: when it was last compared with the disk, by `performance.now()`. */
  readonly checkedAt?: number;
  /** A local file's modification time. It changes if the file is rewritten in place, while the id does not. */
  readonly writtenAt?: number;
  /** Set when the bytes are the whole of one plain file on this machine. */
  readonly ownPath?: string;
  /** Describes the bytes. Nothing is read until the part is sent. */
  range(offset: number, length: number): BodyPart;
  /** Set when a descriptor or a connection is held. Whoever is given the representation calls this once. */
  release?(): void;
}

/** A representation of the same bytes, with some of the metadata replaced. */
export function amended(original: Representation, changes: Partial<Representation>): Representation {
  return {
    ...original,
    ...changes,
    range: (offset, length) => original.range(offset, length),
    release: () => original.release?.(),
  };
}
