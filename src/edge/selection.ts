import type { FileName, FileRequest } from '../access/file-request.js';
import type { ResponseRules } from '../config/config.js';
import { checkPreconditions, rangeApplies } from '../http/preconditions.js';
import { planRange, type Slice } from '../http/range.js';
import { Refusal } from '../http/refusal.js';
import type { Validators } from '../http/representation.js';
import { flvSlice } from './flv.js';

/** Which bytes of a file a request is to get. */
export type Selection =
  | { readonly kind: 'whole' | 'not-modified' }
  | { readonly kind: 'flv'; readonly slice: Slice }
  | { readonly kind: 'slices'; readonly slices: readonly [Slice, ...Slice[]] };

const WHOLE: Selection = { kind: 'whole' };

/** @throws Refusal if a precondition fails or the ranges cannot be served. */
export function select(
  { request, id, query }: FileRequest<FileName>,
  file: Validators & { readonly size: number },
  rules: ResponseRules,
): Selection {
  const { headers } = request;
  const precondition = checkPreconditions(headers, file);
  if (precondition === 'not-modified') return { kind: 'not-modified' };
  if (precondition === 'failed') {
    throw new Refusal(
      'precondition',
      `If-Match or If-Unmodified-Since does not hold for version ${file.etag ?? 'without a tag'}`,
    );
  }

  // Ranges are defined for GET alone (RFC 9110 §14.2). As in the module, they outrank FLV seeking.
  if (headers.range === undefined || request.method !== 'GET' || !rangeApplies(headers['if-range'], file)) {
    const slice =
      query !== '' && id.extension === rules.flvExtension ? flvSlice(query, file.size) : undefined;
    return slice ? { kind: 'flv', slice } : WHOLE;
  }

  const plan = planRange(headers.range, file.size, rules.multiRange ? rules.maxRanges : 1);
  if (plan.kind === 'whole' || plan.kind === 'slices') return plan;
  const why = {
    malformed: 'the Range header is malformed',
    unsatisfiable: `no range starts inside the file's ${file.size} bytes`,
    'too-many': rules.multiRange
      ? `there are over ${rules.maxRanges} ranges (edge.max_ranges)`
      : 'there are several ranges, but http.multi_range.enabled is false',
  };
  throw new Refusal('range', why[plan.kind], { 'Content-Range': `bytes */${file.size}` });
}
