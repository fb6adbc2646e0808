// The S3 bucket and key folder that an upload asks for, checked against the operator's settings.
import { S3_ID_PREFIX } from '../../access/object-id.js';
import type { S3Rules } from '../../config/opt-in/s3.js';
import { badRequest } from '../../http/refusal.js';
import { whyNotAKey } from '../../util/object-key.js';

/** The longest directory name on servers that keep objects as files. */
const MAX_FOLDER_BYTES = 255;
/** Each level costs a request, which checks that no object has that folder's name. */
const MAX_FOLDER_DEPTH = 8;
/** The longest name that a new object gets: 32 hex digits, a dot and an extension. */
const LONGEST_NAME = 'x'.repeat(65);
const DATE_FOLDER = /^\d{4}\/\d\d\/\d\d$/;

/** What a client asks for, unchecked. */
export interface Choice {
  readonly bucket?: string;
  readonly keyFolder?: string;
}

type OwnersChoice = Choice & { readonly owner: string };

export interface Destination {
  readonly bucket: string;
  /** With no slash at either end. Without one, the object goes in a folder named by the date. */
  readonly folder?: string;
}

/** Without `edge.s3.buckets` these two fields are ignored, since an application may use the names for itself. */
export function choiceIn(field: (name: keyof Choice) => string | undefined, s3: S3Rules | undefined): Choice {
  if (!s3?.idsNameBucket) return {};
  const [bucket, keyFolder] = [field('bucket'), field('keyFolder')?.replace(/(?<=.)\/$/, '')];
  return { ...(bucket && { bucket }), ...(keyFolder && { keyFolder }) };
}

/** Undefined if the upload makes no choice. @throws Refusal if it may not make this one. */
export function destinationOf(
  { owner, bucket: asked, keyFolder }: OwnersChoice,
  s3: S3Rules | undefined,
): Destination | undefined {
  if (asked === undefined && keyFolder === undefined) return undefined;
  const bucket = asked ?? s3?.uploadBuckets[0];
  if (bucket === undefined || !s3?.idsNameBucket || !s3.uploadBuckets.includes(bucket))
    throw badRequest('this bucket takes no uploads (edge.s3.upload_buckets)');
  if (keyFolder === undefined) return { bucket };

  const folder = s3.uploadRoot.replaceAll('{owner}', () => asSegment(owner)) + keyFolder;
  const why = whyNotAFolder(keyFolder) ?? whyNotAKey(`${bucket}/${s3.prefix}${folder}/${LONGEST_NAME}`);
  if (why) throw badRequest(`keyFolder ${why}`);
  return { bucket, folder };
}

/** Whether a stored file is in the bucket and folder that `upload` would go to. */
export function isAtDestination(id: string, upload: OwnersChoice, s3: S3Rules | undefined): boolean {
  if (!s3?.idsNameBucket) return true;
  const destination = destinationOf(upload, s3);
  if (!id.startsWith(S3_ID_PREFIX)) return destination === undefined;
  const [bucket, ...segments] = id.slice(S3_ID_PREFIX.length).split('/');
  const folder = segments.slice(0, -1).join('/');
  return (
    bucket === (destination?.bucket ?? s3.uploadBuckets[0]) &&
    (destination?.folder === undefined ? DATE_FOLDER.test(folder) : folder === destination.folder)
  );
}

function whyNotAFolder(folder: string): string | undefined {
  if (Buffer.byteLength(folder) > MAX_FOLDER_BYTES) return `is longer than ${MAX_FOLDER_BYTES} bytes`;
  if (folder.split('/').length > MAX_FOLDER_DEPTH) return `has more than ${MAX_FOLDER_DEPTH} levels`;
  // Servers keep their own data under such names, as SeaweedFS does in `.uploads`.
  return whyNotAKey(folder) ?? (/(?:^|\/)\./.test(folder) ? 'has a name that starts with a dot' : undefined);
}

/** Escapes an owner's name, so that no two owners share a folder, and no owner's folder is inside another's. */
function asSegment(owner: string): string {
  return owner.replace(/^\.|[%/\\]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}
