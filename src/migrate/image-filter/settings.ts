// Writes the settings for the `image_filter` locations that can be carried over.
import { type Directive, inherited } from '../nginx/directive.js';
import { bytesIn } from '../nginx/units.js';
import type { Plan } from '../plan.js';
import type { Disposition } from '../responses.js';
import type { ThumbnailRewrite } from './rule.js';

/** A location that can be carried over. */
export interface Resizer {
  readonly filter: Directive;
  readonly fit: 'inside' | 'crop';
  /** Width and height: a number, `-`, a group of the rule such as `$2`, or `${arg_NAME}`. */
  readonly sides: readonly string[];
  /** Absent if the URL is the file's own, with the sizes in its query. */
  readonly rule?: ThumbnailRewrite;
}

/** nginx has no limit, and fdfs-edge needs one. */
const MAX_SIDE = 4096;
const DEFAULT_MAX_FILE_BYTES = 128 * 2 ** 20;

export function parameterOf(side: string): string | undefined {
  return /^\$\{arg_(\w+)\}$/.exec(side)?.[1];
}

/** The name of a side's parameter, unless it is one that fdfs-edge reads anyway. */
export function aliasOf(side: string): string | undefined {
  return parameterOf(side)?.replace(/^[wh]$/, '') || undefined;
}

export function addSettings(resizers: readonly Resizer[], plan: Plan, disposition?: Disposition): void {
  const add = (...line: Parameters<Plan['lineFor']>): number => plan.lines.push(...plan.lineFor(...line));
  const isFixed = ({ sides }: Resizer): boolean => sides.every((side) => !side.includes('$'));

  const fixed = resizers.filter(isFixed);
  const sizes = new Set(fixed.map(({ sides }) => sides.join('x').replaceAll('-', '0')));
  if (fixed[0]) add('edge.thumbnail.sizes', [...sizes].join(', '), ...fixed.map(({ filter }) => filter));
  const open = resizers.find((resizer) => !isFixed(resizer));
  if (open) {
    const maxSide = Math.max(
      MAX_SIDE,
      ...resizers.flatMap(({ sides }) => sides.map((side) => Number(side) || 0)),
    );
    add('edge.thumbnail.max_side', maxSide, open.filter);
    plan.note(
      open.filter,
      `nginx takes any size, and fdfs-edge up to ${maxSide}. Listing the sizes in edge.thumbnail.sizes is safer`,
    );
  }

  const aliased = [0, 1].map((at) => resizers.find(({ sides }) => aliasOf(sides[at]!)));
  const names = aliased.map((resizer, at) => (resizer ? aliasOf(resizer.sides[at]!) : 'wh'[at]));
  const named = aliased.find(Boolean);
  if (named) add('edge.thumbnail.size_parameters', names.join(', '), named.filter);

  // A location with no rule can only use the default fit. The others can name theirs in the rule.
  const main = resizers.find(({ rule }) => !rule) ?? resizers[0]!;
  if (main.fit !== 'inside') add('edge.thumbnail.fit', main.fit, main.filter);
  addOptions(resizers, plan);

  const written = new Set<string>();
  for (const { rule, sides, fit, filter } of resizers) {
    if (!rule || written.has(rule.source)) continue;
    written.add(rule.source);
    const query = [
      ...sides.map((side, at) => side !== '-' && !parameterOf(side) && `${'wh'[at]}=${side}`),
      fit !== main.fit && `fit=${fit}`,
      disposition?.query,
    ].filter(Boolean);
    add(
      'edge.rewrite',
      `${rule.source} ${rule.path}${query.length > 0 ? '?' : ''}${query.join('&')}`,
      filter,
    );
  }
}

function addOptions(resizers: readonly Resizer[], plan: Plan): void {
  const given = (name: string): Directive[] =>
    resizers.flatMap(({ filter }) => inherited(filter.parent!, name));
  const [quality, ...others] = given('image_filter_jpeg_quality');
  if (quality) plan.lines.push(...plan.lineFor('edge.thumbnail.quality', quality.args[0], quality));
  for (const other of others.filter(({ args }) => args[0] !== quality!.args[0]))
    plan.note(other, `fdfs-edge has one quality for all thumbnails, which is ${quality!.args[0]}`);

  const bytesOf = ({ args }: Directive): number => bytesIn(args[0] ?? '') ?? 0;
  const [largest] = given('image_filter_buffer').sort((a, b) => bytesOf(b) - bytesOf(a));
  if (largest && bytesOf(largest) > DEFAULT_MAX_FILE_BYTES)
    plan.lines.push(
      ...plan.lineFor('edge.thumbnail.max_file_size', `${Math.ceil(bytesOf(largest) / 2 ** 20)}MB`, largest),
    );
}
