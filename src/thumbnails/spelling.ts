// How a URL asks for a thumbnail.
import type { ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { rawParameter } from '../http/target.js';
import { formatNamed, type Format } from './formats.js';

/** In pixels. 0 leaves a side free. */
export interface Box {
  readonly width: number;
  readonly height: number;
}

/** What a URL's name or query says. */
export interface Wish extends Box {
  /** Absent means the original's. */
  readonly format?: Format;
}

export interface Recipe extends Wish {
  readonly crops: boolean;
  /** Equal for recipes that give the same picture. */
  readonly key: string;
}

const SIDE = /^\d{0,5}$/;
const SIZED_NAME = /^(.+)_(\d{0,5})x(\d{0,5})\.([a-z]{3,4})$/is;

/** Reads wishes from URLs, and turns them into recipes by a site's settings. */
export class Menu {
  readonly #boxes = new Set<number>();
  readonly #accepted: readonly (readonly [Format, RegExp])[];

  constructor(private readonly rules: ThumbnailRules) {
    for (const size of rules.sizes) {
      const [width = 0, height = 0] = size.split('x').map(Number);
      for (const box of [
        { width, height },
        { width, height: 0 },
        { width: 0, height },
      ])
        this.#boxes.add(numberOf(box));
    }
    this.#boxes.delete(0);
    // Every browser sends image/* or */*, so only a type that is named counts.
    this.#accepted = rules.autoFormats.map((format) => [
      format,
      new RegExp(`(?:^|[\\s,])image/${format}(?![\\w+-]|\\s*;\\s*q=0(?:\\.0*)?\\s*(?:,|$))`, 'i'),
    ]);
  }

  /**
   * Reads `NAME_320x320.jpg` and `NAME.jpg_320x320.webp`. `isWhole` says whether what comes before the size is a
   * name as it stands, although it does not end as a picture's does.
   */
  wishInName(name: string, isWhole: (stem: string) => boolean): (Wish & { original: string }) | undefined {
    const [, stem = '', width, height, extension = ''] = SIZED_NAME.exec(name) ?? [];
    const format = formatNamed(extension);
    if (!format || (!width && !height)) return undefined;
    const box = { width: Number(width), height: Number(height) };
    const stemFormat = formatNamed(/\.(\w+)$/.exec(stem)?.[1] ?? '');
    if (!stemFormat && !isWhole(stem)) return { ...box, original: `${stem}.${extension}` };
    return { ...box, original: stem, format: format === stemFormat ? undefined : format };
  }

  /** On a file that is not named as a picture, only numbers count, since `app.js?h=3fa9c1` is a cache-buster. */
  hasSides(query: string, extension: string): boolean {
    if (query === '') return false;
    const side = rawParameter(query, 'w') ?? rawParameter(query, 'h');
    return side !== undefined && (formatNamed(extension) !== undefined || SIDE.test(side));
  }

  offers(box: Box): boolean {
    return this.#boxes.has(numberOf(box));
  }

  unlisted({ width, height }: Box): ExplainedRefusal {
    return new ExplainedRefusal(
      'thumbnail_size',
      `${width}x${height} is not an allowed size. These are, and so is either side of one alone: ${this.rules.sizes.join(', ')}`,
    );
  }

  /** Without `named`, the size is in the query. @throws Refusal unless it is on offer. */
  recipeFor(named: Wish | undefined, query: string, accept: string | undefined): Recipe {
    const wish: Wish = named ?? { width: sideIn(query, 'w'), height: sideIn(query, 'h') };
    if (!this.offers(wish)) throw this.unlisted(wish);
    const { width, height } = wish;
    const crops = cropsIn(query) && width > 0 && height > 0;
    const format =
      chosenFormat(wish, query) ??
      this.#accepted.find(([, pattern]) => pattern.test(accept ?? ''))?.[0] ??
      wish.format;
    return { width, height, crops, format, key: `${width}x${height}${crops ? 'c' : ''}.${format ?? ''}` };
  }

  /** Whether `Accept` has a say in the format. */
  negotiates(named: Wish | undefined, query: string): boolean {
    return this.#accepted.length > 0 && !chosenFormat(named, query);
  }
}

function numberOf({ width, height }: Box): number {
  return width * 100_000 + height;
}

function sideIn(query: string, name: 'w' | 'h'): number {
  const text = rawParameter(query, name) ?? '';
  if (!SIDE.test(text)) throw new ExplainedRefusal('bad_query', `${name} must be a number of pixels`);
  return Number(text);
}

function cropsIn(query: string): boolean {
  const fit = rawParameter(query, 'fit') ?? 'inside';
  if (fit !== 'inside' && fit !== 'cover')
    throw new ExplainedRefusal('bad_query', 'fit must be inside or cover');
  return fit === 'cover';
}

/** Sites end a thumbnail's name in .jpg whatever they hope to get, but .webp and .avif are meant. */
function chosenFormat(named: Wish | undefined, query: string): Format | undefined {
  const name = rawParameter(query, 'format');
  if (name === undefined)
    return named?.format === 'webp' || named?.format === 'avif' ? named.format : undefined;
  const format = formatNamed(name);
  if (!format) throw new ExplainedRefusal('bad_query', 'format must be webp, avif, jpeg, png or gif');
  return format;
}
