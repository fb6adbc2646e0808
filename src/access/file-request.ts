import type { FileId } from '../fastdfs/file-id.js';
import type { Request } from '../http/request.js';

/** What the id of a FastDFS file and that of an S3 object have in common. */
export type FileName = Pick<FileId, 'text' | 'group' | 'logicName' | 'extension'>;

/** Why a request may have its file. */
export interface Grant {
  /** `token` and `jwt` are in the URL, and `bearer` and `bypass` in a header. */
  readonly by: 'public' | 'token' | 'jwt' | 'bearer' | 'bypass';
  /** The last Unix second in which the same request would be granted, or Infinity. */
  readonly expiresAt: number;
  /** The secret with which to sign a request to a peer. It is set only if a credential was checked. */
  readonly secret?: Buffer;
  /** Set when the credential names the original of the thumbnail that was asked for. */
  readonly isForOriginal?: boolean;
}

/** A request that has been parsed and authorised. */
export interface FileRequest<Id extends FileName = FileId> {
  readonly request: Request;
  readonly id: Id;
  /** The id as the URL has it, with or without its group. */
  readonly path: string;
  /** As sent. */
  readonly query: string;
  readonly grant: Grant;
  /**
   * Set when this node needs the result itself, so that it must not redirect the visitor. With `input`, as for a
   * thumbnail or a zip, the file is also kept out of the memory cache.
   */
  readonly need?: 'answer' | 'input';
}
