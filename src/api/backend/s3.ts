import { randomBytes } from 'node:crypto';
import { types as CONTENT_TYPES } from 'mime-types';
import { parseObjectId, S3_ID_PREFIX } from '../../access/object-id.js';
import type { S3Rules } from '../../config/opt-in/s3.js';
import type { Slice } from '../../http/range.js';
import { ExplainedRefusal, Refusal } from '../../http/refusal.js';
import { type Bucket, semaphoreFor } from '../../s3/bucket.js';
import { Buckets } from '../../s3/buckets.js';
import { S3Failure } from '../../s3/failure.js';
import { metadataHeaders, metadataIn } from '../../s3/metadata.js';
import { readSlice } from '../../s3/read-slice.js';
import { uploadObject } from '../../s3/upload.js';
import { headObject, isFolder, type Version } from '../../s3/version.js';
import { messageOf } from '../../util/errors.js';
import type { Semaphore } from '../../util/semaphore.js';
import {
  PresumedMissing,
  type Backend,
  type Content,
  type Metadata,
  type NewObject,
  type ObjectInfo,
} from './backend.js';
import type { Destination } from './destination.js';
import { checkSlice, withRefusals } from './fastdfs-rules.js';

/** An upload up to this size skips `edge.s3.max_uploads`, so that a few slow, large ones cannot hold it up. */
const SMALL_UPLOAD_BYTES = 2 ** 20;
const MAX_COPY_BYTES = 5 * 2 ** 30;
const SAFE_EXTENSION = /^(?=.{1,32}$)[\w-]+(?:\.[\w-]+)*$/;

/** What a copy that replaces metadata would drop or reset, unless it is sent again. */
const KEPT_HEADER =
  /^(?:cache-control|expires|content-(?:type|encoding|language|disposition)|x-amz-(?:storage-class|website-redirect-location|object-lock-(?:mode|retain-until-date|legal-hold)|server-side-encryption(?:-aws-kms-key-id|-bucket-key-enabled)?))$/;

export class S3Backend implements Backend {
  readonly #buckets: Buckets;
  readonly #largeUploads: Semaphore;

  constructor(private readonly rules: S3Rules) {
    this.#buckets = new Buckets(rules);
    this.#largeUploads = semaphoreFor(rules.maxUploads, rules, 'edge.s3.max_uploads');
  }

  async put({ size, bytes }: Content, { extension, metadata, destination }: NewObject): Promise<string> {
    const id = parseObjectId(this.#folderFor(destination) + newName(extension));
    const { bucket, key } = this.#buckets.locate(id.key);
    if (destination?.folder) await checkIsNoObject(bucket, destination.folder);
    const type = CONTENT_TYPES[id.extension] ?? 'application/octet-stream';
    const headers = { 'content-type': type, ...metadataHeaders(metadata) };
    const upload = (): Promise<void> => uploadObject(bucket, { key, headers, size, bytes });
    await withRefusals(
      (error) => new Refusal('internal', messageOf(error)),
      size > SMALL_UPLOAD_BYTES ? () => this.#largeUploads.run(upload) : upload,
    );
    return id.text;
  }

  putAppender(): Promise<never> {
    return this.append();
  }

  append(): Promise<never> {
    return Promise.reject(new ExplainedRefusal('unsupported', 'S3 has no appender files'));
  }

  putSlave(): Promise<never> {
    return Promise.reject(new ExplainedRefusal('unsupported', 'S3 has no slave files'));
  }

  async info(id: string): Promise<ObjectInfo> {
    const { bucket, size, modifiedAt, headers } = await this.#head(id);
    // S3 leaves the header out for its default class.
    const storageClass = headers['x-amz-storage-class'] || 'STANDARD';
    return { size, createdAt: modifiedAt, source: bucket.rules.bucket, storageClass };
  }

  /** No connection is held until the bytes are asked for. */
  async read(id: string, slice: Slice): Promise<AsyncIterable<Buffer>> {
    const version = await this.#head(id);
    checkSlice(slice, version.size);
    return readSlice(version.bucket, version, slice);
  }

  async metadata(id: string): Promise<Metadata> {
    return metadataIn((await this.#head(id)).headers);
  }

  /** S3 cannot change metadata, so the object is copied onto itself. */
  async setMetadata(id: string, metadata: Metadata, mode: 'replace' | 'merge'): Promise<void> {
    const { bucket, key, size, headers: stored } = await this.#head(id);
    if (size > MAX_COPY_BYTES)
      throw new ExplainedRefusal(
        'unsupported',
        'the metadata of an S3 object of over 5 GiB cannot be changed',
      );
    if (mode === 'merge' && Number(stored['x-amz-missing-meta']) > 0)
      throw new ExplainedRefusal(
        'unsupported',
        'the object has metadata that S3 cannot show, and a merge would lose',
      );

    const headers = {
      ...Object.fromEntries(Object.entries(stored).filter(([name]) => KEPT_HEADER.test(name))),
      ...metadataHeaders(mode === 'merge' ? new Map([...metadataIn(stored), ...metadata]) : metadata, stored),
      'x-amz-copy-source': bucket.pathOf(key),
      'x-amz-copy-source-if-match': stored.etag!,
      'x-amz-metadata-directive': 'REPLACE',
    };
    await bucket.run({ method: 'PUT', key, headers, isSlow: true }, 'ETag').catch((error: unknown) => {
      throw error instanceof S3Failure && error.s3Status === 412
        ? new ExplainedRefusal('conflict', 'the object was replaced meanwhile')
        : error;
    });
  }

  async delete(id: string): Promise<void> {
    // S3 answers a DELETE alike whether or not there was an object.
    const { bucket, key } = await this.#head(id);
    await bucket.run({ method: 'DELETE', key });
  }

  close(): void {
    this.#buckets.close();
  }

  /**
   * What a new id has between `s3:` and the object's name. The date keeps folders small on servers that store
   * keys as files.
   */
  #folderFor(destination: Destination | undefined): string {
    const { idsNameBucket, uploadBuckets } = this.rules;
    const folder = destination?.folder ?? new Date().toISOString().slice(0, 10).replaceAll('-', '/');
    return idsNameBucket ? `${destination?.bucket ?? uploadBuckets[0]}/${folder}/` : `${folder}/`;
  }

  async #head(id: string): Promise<Version & { readonly bucket: Bucket }> {
    try {
      if (!id.startsWith(S3_ID_PREFIX)) throw new Refusal('bad_id', `an S3 id starts with ${S3_ID_PREFIX}`);
      const { bucket, key } = this.#buckets.locate(parseObjectId(id.slice(S3_ID_PREFIX.length)).key);
      return { ...(await headObject(bucket, key)), bucket };
    } catch (error) {
      if (error instanceof S3Failure && error.reason === 'not_found' && error.s3Status === 403)
        throw new PresumedMissing(error.message);
      throw error instanceof Refusal && error.reason === 'bad_id'
        ? new ExplainedRefusal('bad_id', error.message)
        : error;
    }
  }
}

/** SeaweedFS turns an object into a folder when a key is stored below it, and then no longer finds the object. */
async function checkIsNoObject(bucket: Bucket, folder: string): Promise<void> {
  const isObject = (key: string): Promise<boolean> =>
    bucket.run({ method: 'HEAD', key }).then(
      ({ headers }) => !isFolder(headers),
      (error: unknown) => {
        // Without s3:ListBucket, a missing key is a 403.
        if (error instanceof S3Failure && (error.s3Status === 404 || error.s3Status === 403)) return false;
        throw error;
      },
    );
  const keys = folder.split('/').map((_, depth, names) => names.slice(0, depth + 1).join('/'));
  if ((await Promise.all(keys.map(isObject))).includes(true))
    throw new ExplainedRefusal('conflict', 'an object has the name of keyFolder, or of a folder above it');
}

/** The client chooses only the extension, so no upload can replace an object. */
function newName(extension: string): string {
  return `${randomBytes(16).toString('hex')}${SAFE_EXTENSION.test(extension) ? `.${extension}` : ''}`;
}
