import type { FileId } from '../fastdfs/file-id.js';
import type { Request } from '../http/request.js';
import type { Grant } from './authorise.js';

/** What the id of a FastDFS file and that of an S3 object have in common. */
export type FileName = Pick<FileId, 'text' | 'group' | 'logicName' | 'extension'>;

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
   * Set when this node needs the answer itself, so that a redirect will not do. An `input`, as for a thumbnail or a
   * zip, is also kept out of the memory cache.
   */
  readonly need?: 'answer' | 'input';
}
