import type { Slice } from '../http/range.js';
import { Refusal } from '../http/refusal.js';
import type { BodyPart } from '../http/reply.js';
import type { Representation } from '../http/representation.js';
import { parameter } from '../http/target.js';

/** A player that seeks is sent a new stream, which needs a header of its own. */
const FLV_HEADER = Buffer.from('464c5601010000000900000009', 'hex');

/** The bytes `[start, end)` that a Flash-era player asks for. Undefined means the whole file. */
export function flvSlice(query: string, size: number): Slice | undefined {
  const start = offsetIn(query, 'start');
  if (start === undefined) return undefined;
  // Players send end=0 for "to the end".
  const end = Math.min(offsetIn(query, 'end') || size, size);
  if (start === 0 && end === size) return undefined;
  if (start >= end) throw new Refusal('bad_query', `the FLV start ${start} is not before the end, ${end}`);
  return { offset: start, length: end - start };
}

export function flvBody(file: Representation, { offset, length }: Slice): BodyPart[] {
  const bytes = file.range(offset, length);
  return offset > 0 ? [FLV_HEADER, bytes] : [bytes];
}

/** The module ignores a value that is not a number, and players depend on it. */
function offsetIn(query: string, name: string): number | undefined {
  const value = parameter(query, name);
  return value !== undefined && /^\d+$/.test(value) ? Number(value) : undefined;
}
