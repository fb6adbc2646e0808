import { S3_ID_PREFIX } from '../../access/object-id.js';
import { ExplainedRefusal } from '../../http/refusal.js';
import type { Backend, NewObject } from './backend.js';

export interface Backends {
  /** For every id that does not start with `s3:`. It may be the local one. */
  readonly fastdfs?: Backend;
  readonly s3?: Backend;
}

const NOT_CONFIGURED: Readonly<Record<keyof Backends, string>> = {
  fastdfs:
    'this is not an s3: id, and the upload API has no FastDFS backend (see edge.api.backend and tracker_server)',
  s3: 'this is an s3: id, and the upload API has no S3 backend (edge.s3.endpoint is not set)',
};

/**
 * Sends new files to the backend named by `uploads` unless they choose S3, and all else to the one that
 * each id belongs to.
 */
export function byPrefix(backends: Backends, uploads: keyof Backends): Backend {
  const named = (name: keyof Backends): Backend => {
    const backend = backends[name];
    if (!backend) throw new ExplainedRefusal('no_backend', NOT_CONFIGURED[name]);
    return backend;
  };
  const of = (id: string): Backend => named(id.startsWith(S3_ID_PREFIX) ? 's3' : 'fastdfs');
  const forNew = ({ destination }: NewObject): Backend => named(destination ? 's3' : uploads);
  return {
    put: async (content, object) => forNew(object).put(content, object),
    putAppender: async (content, object) => forNew(object).putAppender(content, object),
    putSlave: async (masterId, ...upload) => of(masterId).putSlave(masterId, ...upload),
    append: async (id, content) => of(id).append(id, content),
    info: async (id) => of(id).info(id),
    read: async (id, slice) => of(id).read(id, slice),
    metadata: async (id) => of(id).metadata(id),
    setMetadata: async (id, ...change) => of(id).setMetadata(id, ...change),
    delete: async (id) => of(id).delete(id),
    close() {
      backends.fastdfs?.close();
      backends.s3?.close();
    },
  };
}
