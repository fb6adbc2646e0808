export interface Slice {
  readonly offset: number;
  readonly length: number;
}

type RangePlan =
  | { readonly kind: 'whole' }
  | { readonly kind: 'slices'; readonly slices: readonly [Slice, ...Slice[]] }
  | { readonly kind: 'malformed' | 'unsatisfiable' | 'too-many' };

const BYTES_UNIT = /^bytes=/i;
const RANGE_SPEC = /^(\d*)-(\d*)$/;

/** RFC 9110 §14.1 and §14.2. */
export function planRange(header: string, size: number, maxRanges: number): RangePlan {
  // A range in another unit must be ignored. A range of an empty file is too, since no Content-Range can describe it.
  if (!BYTES_UNIT.test(header) || size === 0) return { kind: 'whole' };

  const specs = header
    .slice('bytes='.length)
    .split(',')
    .map((spec) => spec.trim())
    .filter((spec) => spec !== '');
  if (specs.length === 0) return { kind: 'malformed' };
  if (specs.length > maxRanges) return { kind: 'too-many' };

  const slices: Slice[] = [];
  for (const spec of specs) {
    const slice = sliceFor(spec, size);
    if (!slice) return { kind: 'malformed' };
    if (slice.length > 0) slices.push(slice);
  }
  const [first, ...rest] = withoutOverlap(slices);
  return first ? { kind: 'slices', slices: [first, ...rest] } : { kind: 'unsatisfiable' };
}

/** A slice that lies outside the file has no positive length. */
function sliceFor(spec: string, size: number): Slice | undefined {
  const [, first, last] = RANGE_SPEC.exec(spec) ?? [];
  if (!first) {
    if (!last) return undefined;
    const length = Math.min(Number(last), size);
    return { offset: size - length, length };
  }
  const offset = Number(first);
  if (last && Number(last) < offset) return undefined;
  return { offset, length: (last ? Math.min(Number(last) + 1, size) : size) - offset };
}

/**
 * Merges slices that overlap, or a short request could get the file many times over (§17.15).
 * Slices that do not overlap keep the client's order.
 */
function withoutOverlap(slices: Slice[]): Slice[] {
  const merged: Slice[] = [];
  for (const slice of slices.toSorted((a, b) => a.offset - b.offset)) {
    const previous = merged.at(-1);
    if (previous && slice.offset < previous.offset + previous.length) {
      const length = Math.max(previous.length, slice.offset + slice.length - previous.offset);
      merged[merged.length - 1] = { offset: previous.offset, length };
    } else {
      merged.push(slice);
    }
  }
  return merged.length === slices.length ? slices : merged;
}

export function contentRange({ offset, length }: Slice, size: number): string {
  return `bytes ${offset}-${offset + length - 1}/${size}`;
}
