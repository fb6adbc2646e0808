export type NegotiatedFormat = 'avif' | 'webp';

export const FITS = ['inside', 'cover', 'pad', 'crop'] as const;
export type Fit = (typeof FITS)[number];

/** Each of `r`, `g` and `b` is 0 to 255, and `alpha` is 0 to 1. */
export type Colour = Readonly<Record<'r' | 'g' | 'b' | 'alpha', number>>;

export interface ThumbnailRules {
  /** `WxH`, where 0 leaves a side free. */
  readonly sizes: readonly string[];
  /** Any size up to this is allowed too. 0 if only `sizes` are. */
  readonly maxSide: number;
  /** Other names for `w` and `h`. */
  readonly sizeParameters?: readonly string[];
  readonly fit: Fit;
  readonly background: Colour;
  /** The most frames × pixels that stay animated. 0 if none do. */
  readonly maxAnimatedPixels: number;
  /** Chosen by `Accept`, the preferred one first. */
  readonly autoFormats: readonly NegotiatedFormat[];
  readonly quality: number;
  readonly maxPixels: number;
  readonly maxFileBytes: number;
  /** These three are per worker. */
  readonly concurrency: number;
  readonly maxQueued: number;
  readonly cacheBytes: number;
  /** Applies separately to waiting in the queue, reading the original, and resizing it. */
  readonly timeoutMs: number;
  readonly disk?: { readonly directory: string; readonly maxBytes: number };
}

/** The most that WebP can hold. It also bounds a side that is left free. */
export const MAX_SIDE = 16_383;
