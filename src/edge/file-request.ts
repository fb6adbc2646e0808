import type { Grant } from '../access/authorise.js';
import type { FileId } from '../fastdfs/file-id.js';
import type { Request } from '../http/request.js';

/** A request that has been parsed and authorised. */
export interface FileRequest {
  readonly request: Request;
  readonly id: FileId;
  readonly query: string;
  readonly grant: Grant;
}
