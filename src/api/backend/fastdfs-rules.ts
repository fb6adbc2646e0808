// What the two backends with FastDFS ids accept, and how they refuse the rest.
import { S3_ID_PREFIX } from '../../access/object-id.js';
import type { UrlRules } from '../../config/config.js';
import { ContentError } from '../../fastdfs/content.js';
import { parseFileId, type FileId } from '../../fastdfs/file-id.js';
import { metadataFault } from '../../fastdfs/metadata.js';
import { slaveFault, slaveName, usableExtension } from '../../fastdfs/naming.js';
import type { Slice } from '../../http/range.js';
import { badRequest, ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { messageOf } from '../../util/errors.js';
import type { Metadata, NewObject, ObjectInfo } from './backend.js';

export function readId(text: string, { datedPaths, extensionLength }: UrlRules): FileId {
  if (text.startsWith(S3_ID_PREFIX)) {
    throw new ExplainedRefusal('no_backend', 'this id is of an S3 object, and S3 is not configured here');
  }
  try {
    return parseFileId(text, { datedPaths, extensionLength });
  } catch (error) {
    throw new ExplainedRefusal('bad_id', messageOf(error));
  }
}

export function checkMetadata(metadata: Metadata, kept?: Metadata): void {
  const fault = metadataFault(metadata, kept);
  if (fault) throw badRequest(fault);
}

export function storable({ extension, metadata }: NewObject, urls: UrlRules): NewObject {
  checkMetadata(metadata);
  return { extension: usableExtension(extension, urls.extensionLength), metadata };
}

export function slaveIdOf(
  master: FileId,
  suffix: string,
  extension: string,
  { extensionLength }: UrlRules,
): FileId {
  const fault = slaveFault(master.logicName, suffix, extension, extensionLength);
  if (fault) throw badRequest(fault);
  return parseFileId(slaveName(master.text, suffix, extension, extensionLength), {
    datedPaths: true,
    extensionLength,
  });
}

export function checkAppender({ kind }: FileId): void {
  if (kind !== 'appender')
    throw new ExplainedRefusal('unsupported', 'only an appender file can be appended to');
}

export function checkSlice({ offset, length }: Slice, size: number): void {
  if (offset + length > size) {
    throw new Refusal('range', `no ${length} bytes lie at ${offset} of a file of ${size}`);
  }
}

export function describe(id: FileId, size: number, modifiedAt: number, source?: string): ObjectInfo {
  // The CRC in an appender's id is meaningless, and a slave's is its master's. A slave can have an id that looks
  // like a normal file's, and then only the size shows the difference.
  const isOwnId = id.size === size;
  return {
    size,
    createdAt: isOwnId || id.kind === 'appender' ? id.createdAt : modifiedAt,
    ...(isOwnId && { crc32: id.crc32 }),
    source: source || String(id.source),
  };
}

export const noSuchFile = (): Refusal => new ExplainedRefusal('not_found', 'there is no such file');
export const slaveExists = (): Refusal => new ExplainedRefusal('conflict', 'that slave file exists already');

/** Runs `task`. Refusals and errors of the uploaded content pass through, and `refusalFor` converts all others. */
export async function withRefusals<T>(
  refusalFor: (error: unknown) => Refusal,
  task: () => Promise<T>,
): Promise<T> {
  try {
    return await task();
  } catch (error) {
    if (error instanceof ContentError)
      throw (error.cause ?? new ExplainedRefusal('incomplete', error.message)) as Error;
    throw error instanceof Refusal ? error : refusalFor(error);
  }
}
