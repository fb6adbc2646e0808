// The ways to encode a thumbnail, from the best-looking to the lightest.
import type { Sharp } from 'sharp';
import type { Input } from './decode.js';
import type { Format } from './formats.js';

export interface Encoding {
  readonly encode: (image: Sharp) => Sharp;
  /** Picks pixels instead of blending them. That adds no colours, so flat artwork stays as light as it was. */
  readonly isUnblended?: boolean;
}

/** AVIF's scale is steeper: 52 looks much like JPEG's 80. */
const AVIF_QUALITY_RATIO = 0.65;

/** Fractions of `edge.thumbnail.quality`. */
const QUALITY_STEPS = [1, 0.75, 0.5, 0.3, 0.15];

/**
 * The first is the usual one, and the others are for when it gives more bytes than the original has.
 * The efforts are below sharp's own, which take many times as long to save a few percent.
 */
export function encodingsFor(format: Format, input: Input, quality: number): Encoding[] {
  if (format === 'png') return pngEncodings(input);
  if (format === 'gif') return gifEncodings(input);

  // A photo that was saved at a low quality loses little at another. Flat artwork would be ruined.
  const isPhoto = input.format !== 'png' && input.format !== 'gif';
  const [usual, ...lower] = QUALITY_STEPS.slice(0, isPhoto ? undefined : 1).map((step) => ({
    encode: (image: Sharp) => lossy(image, format, Math.ceil(quality * step), step < 1),
  }));
  const lossless = { encode: (image: Sharp) => image.webp({ lossless: true, effort: 2 }) };
  return [
    usual!,
    ...(format === 'webp' && input.format !== 'jpeg' ? [lossless, { ...lossless, isUnblended: true }] : []),
    ...lower,
  ];
}

/** A progressive JPEG is lighter, but slower to encode. */
function lossy(image: Sharp, format: 'jpeg' | 'webp' | 'avif', quality: number, progressive: boolean): Sharp {
  if (format === 'jpeg') return image.jpeg({ quality, progressive });
  if (format === 'webp') return image.webp({ quality });
  return image.avif({
    quality: Math.ceil(quality * AVIF_QUALITY_RATIO),
    effort: 2,
    chromaSubsampling: '4:2:0',
  });
}

function pngEncodings(input: Input): Encoding[] {
  const full: Encoding = {
    encode: (image) => (input.isGrey ? image.toColourspace('b-w') : image).png({ adaptiveFiltering: true }),
  };
  // A photo that is asked for as PNG is bound to grow.
  if (!input.isLossless) return [full];
  const indexed = withFewerColours(input, (image, colours) =>
    image.png({ colours, effort: 1, dither: 0, compressionLevel: colours < 256 ? 9 : 6 }),
  );
  return input.paletteBits ? indexed : [full, ...indexed];
}

function gifEncodings(input: Input): Encoding[] {
  const usual: Encoding = { encode: (image) => image.gif({ effort: 3 }) };
  if (input.format !== 'gif') return [usual];
  // The tolerance lets a frame leave out what has hardly changed since the one before.
  const lighter = withFewerColours(input, (image, colours) =>
    image.gif({ colours, effort: 3, dither: 0, interFrameMaxError: 8 }),
  );
  return [usual, ...lighter];
}

/** Steps down to 16 colours, and further only if the original has fewer. */
function withFewerColours(input: Input, encode: (image: Sharp, colours: number) => Sharp): Encoding[] {
  const step = (colours: number, isUnblended = false): Encoding => ({
    encode: (image) => encode(image, colours),
    isUnblended,
  });
  const own = 2 ** (input.paletteBits ?? 8);
  return own <= 16
    ? [step(256), step(16), ...(own <= 4 ? [step(4)] : []), step(own, true)]
    : [step(256), step(256, true), step(16), step(16, true)];
}
