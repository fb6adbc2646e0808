// How a URL asks for a thumbnail, and which of those a site allows.
import { FITS, type Fit, type ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { rawParameter } from '../http/target.js';
import { formatNamed, isPictureExtension, type Format } from './formats.js';

/** In pixels. 0 leaves a side free. */
export interface Box {
  readonly width: number;
  readonly height: number;
}

/** What a URL's name or query says. */
export interface ThumbnailRequest extends Box {
  /** If absent, the original's format is used. */
  readonly format?: Format;
}

export interface ResizeOptions extends ThumbnailRequest {
  readonly fit: Fit;
  /** False if the format is only preferred, and so gives way to keep an animation or to save bytes. */
  readonly isFormatChosen: boolean;
  /** Whether the size is one of `edge.thumbnail.sizes`. */
  readonly isListed: boolean;
  /** Equal for options that give the same picture. */
  readonly key: string;
}

/** `-` is how nginx leaves a side free. */
const SIDE = /^(?:\d{0,5}|-)$/;
const SIZED_NAME = /^(.+)_(\d{0,5})x(\d{0,5})\.([a-z]{3,4})$/is;

/** Reads requests from URLs, and turns them into options by a site's settings. */
export class SizePolicy {
  readonly #listed = new Set<number>();
  readonly #accepted: readonly (readonly [Format, RegExp])[];

  constructor(private readonly rules: ThumbnailRules) {
    for (const size of rules.sizes) {
      const [width = 0, height = 0] = size.split('x').map(Number);
      for (const box of [
        { width, height },
        { width, height: 0 },
        { width: 0, height },
      ])
        this.#listed.add(keyOf(box));
    }
    this.#listed.delete(0);
    // Every browser sends image/* or */*, so only a type that is named counts.
    this.#accepted = rules.autoFormats.map((format) => [
      format,
      new RegExp(`(?:^|[\\s,])image/${format}(?![\\w+-]|\\s*;\\s*q=0(?:\\.0*)?\\s*(?:,|$))`, 'i'),
    ]);
  }

  /**
   * Reads `NAME_320x320.jpg` and `NAME.jpg_320x320.webp`. If the part before the size has no picture's extension,
   * `isWhole` says whether it is a complete file name all the same.
   */
  requestInName(
    name: string,
    isWhole: (stem: string) => boolean,
  ): (ThumbnailRequest & { original: string }) | undefined {
    const [, stem = '', width, height, extension = ''] = SIZED_NAME.exec(name) ?? [];
    if (!isPictureExtension(extension) || (!width && !height)) return undefined;
    const box = { width: Number(width), height: Number(height) };
    const stemExtension = /\.(\w+)$/.exec(stem)?.[1] ?? '';
    if (!isPictureExtension(stemExtension) && !isWhole(stem))
      return { ...box, original: `${stem}.${extension}` };
    const format = formatNamed(extension);
    return { ...box, original: stem, format: format === formatNamed(stemExtension) ? undefined : format };
  }

  /** On a file that is not named as a picture, only numbers count, since `app.js?h=3fa9c1` is a cache-buster. */
  hasSides(query: string, extension: string): boolean {
    if (query === '') return false;
    const side = this.#sideText(query, 'w') ?? this.#sideText(query, 'h');
    return side !== undefined && (isPictureExtension(extension) || SIDE.test(side));
  }

  /** Whether the query asks for a size or a format. Any other `format`, such as `json`, is not meant for us. */
  isInQuery(query: string, extension: string): boolean {
    if (query === '') return false;
    return this.hasSides(query, extension) || formatNamed(rawParameter(query, 'format') ?? '') !== undefined;
  }

  allows(box: Box): boolean {
    const longest = Math.max(box.width, box.height);
    return this.#listed.has(keyOf(box)) || (longest > 0 && longest <= this.rules.maxSide);
  }

  refusalOf({ width, height }: Box): ExplainedRefusal {
    const { sizes, maxSide } = this.rules;
    const allowed = [
      maxSide > 0 && `Each side may be up to ${maxSide}`,
      sizes.length > 0 &&
        `These sizes are allowed, and so is just the width or just the height of one: ${sizes.join(', ')}`,
    ];
    return new ExplainedRefusal(
      'thumbnail_size',
      [`${width}x${height} is not an allowed size`, ...allowed].filter(Boolean).join('. '),
    );
  }

  /** Without `named`, the size is in the query. @throws Refusal unless it is allowed. */
  optionsFor(named: ThumbnailRequest | undefined, query: string, accept: string | undefined): ResizeOptions {
    const asked: ThumbnailRequest = named ?? {
      width: this.#side(query, 'w'),
      height: this.#side(query, 'h'),
    };
    const { width, height } = asked;
    const chosen = chosenFormat(asked, query);
    const onlyConverts = chosen && width === 0 && height === 0;
    if (!onlyConverts && !this.allows(asked)) throw this.refusalOf(asked);

    const wanted = fitIn(query) ?? this.rules.fit;
    // With a side free there is no shape to fill.
    const fit = wanted === 'crop' || (width > 0 && height > 0) ? wanted : 'inside';
    const format =
      chosen ?? this.#accepted.find(([, pattern]) => pattern.test(accept ?? ''))?.[0] ?? asked.format;
    return {
      width,
      height,
      fit,
      format,
      isFormatChosen: chosen !== undefined,
      isListed: this.#listed.has(keyOf(asked)),
      key: `${width}x${height} ${fit} ${format ?? ''}${chosen ? '!' : ''}`,
    };
  }

  /** Whether the format depends on `Accept`. */
  negotiates(named: ThumbnailRequest | undefined, query: string): boolean {
    return this.#accepted.length > 0 && !chosenFormat(named, query);
  }

  #sideText(query: string, name: 'w' | 'h'): string | undefined {
    const alias = this.rules.sizeParameters?.[name === 'w' ? 0 : 1];
    return rawParameter(query, name) ?? (alias && rawParameter(query, alias));
  }

  #side(query: string, name: 'w' | 'h'): number {
    const text = this.#sideText(query, name) ?? '';
    if (!SIDE.test(text)) throw new ExplainedRefusal('bad_query', `${name} must be a number of pixels`);
    return text === '-' ? 0 : Number(text);
  }
}

function keyOf({ width, height }: Box): number {
  return width * 100_000 + height;
}

function fitIn(query: string): Fit | undefined {
  const name = rawParameter(query, 'fit');
  if (name === undefined) return undefined;
  const fit = FITS.find((each) => each === name);
  if (!fit) throw new ExplainedRefusal('bad_query', 'fit must be inside, cover, pad or crop');
  return fit;
}

/** Sites end a thumbnail's name in .jpg whatever its format is, so only .webp and .avif count as a choice. */
function chosenFormat(named: ThumbnailRequest | undefined, query: string): Format | undefined {
  const name = rawParameter(query, 'format');
  if (name === undefined)
    return named?.format === 'webp' || named?.format === 'avif' ? named.format : undefined;
  const format = formatNamed(name);
  if (!format) throw new ExplainedRefusal('bad_query', 'format must be webp, avif, jpeg, png or gif');
  return format;
}
