import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Files } from '../services.js';
import { currentFileOf } from './resends.js';
import type { UploadRecord } from './records.js';
import type { PartialPlan, UploadPlan } from './upload.js';

const MAX_CHUNKS = 100_000;

export function isIndex(index: number, chunkCount = MAX_CHUNKS): boolean {
  return Number.isInteger(index) && index >= 0 && index < chunkCount;
}

export function checkIndex(index: number, { chunkCount = MAX_CHUNKS }: UploadPlan): void {
  if (isIndex(index, chunkCount)) return;
  throw new ExplainedRefusal(
    'bad_request',
    `the chunk's number is outside the upload's ${chunkCount} chunks`,
  );
}

export function checkSize(size: number | undefined): void {
  if (size === undefined || (Number.isSafeInteger(size) && size >= 0)) return;
  throw badRequest('a size must be a whole number of bytes');
}

export function checkPlan(files: Files, plan: UploadPlan): void {
  const { size, chunkCount = 0 } = plan;
  checkSize(size);
  if (!Number.isInteger(chunkCount) || chunkCount < 0)
    throw badRequest('the number of chunks must be a whole number');
  if (chunkCount > MAX_CHUNKS)
    throw new ExplainedRefusal(
      'too_large',
      `an upload may have at most ${MAX_CHUNKS} chunks, so send larger ones`,
    );
  files.check(plan, size);
}

/** `plan`, updated with each field of `claims` that has a value. */
export function withClaims(plan: UploadPlan, claims: PartialPlan): UploadPlan {
  const known = Object.entries(claims).filter(([, value]) => value !== undefined && value !== '');
  return { ...plan, ...Object.fromEntries(known), owner: plan.owner };
}

export function disagree(
  one: PartialPlan,
  other: PartialPlan,
  fields = ['md5', 'sha256', 'size', 'chunkCount'] as readonly (keyof PartialPlan)[],
): boolean {
  return fields.some(
    (field) => one[field] !== undefined && other[field] !== undefined && one[field] !== other[field],
  );
}

/** What is true of the merged file, or else what the client has claimed so far. */
export function knownFactsOf(upload: UploadRecord): PartialPlan {
  const file = currentFileOf(upload);
  if (!file) return upload.plan;
  return { md5: file.md5, sha256: file.sha256, size: file.size, chunkCount: upload.merged?.chunkCount };
}

/** The upload updated with `plan`, or undefined if that plan describes another file. */
export function continueUpload(upload: UploadRecord | undefined, plan: UploadPlan): UploadRecord | undefined {
  if (!upload || disagree(knownFactsOf(upload), plan)) return undefined;
  // What was claimed of a merged file says nothing of the next one.
  const cleared = currentFileOf(upload) && {
    md5: undefined,
    sha256: undefined,
    size: undefined,
    chunkCount: undefined,
  };
  return { ...upload, plan: withClaims({ ...upload.plan, ...cleared }, plan) };
}
