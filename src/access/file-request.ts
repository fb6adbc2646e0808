import type { FileId } from '../fastdfs/file-id.js';
import type { Request } from '../http/request.js';
import type { Grant } from './authorise.js';

/** A request that has been parsed and authorised. */
export interface FileRequest {
  readonly request: Request;
  readonly id: FileId;
  /** The id as the URL has it, with or without its group. */
  readonly path: string;
  /** As sent. */
  readonly query: string;
  readonly grant: Grant;
}
