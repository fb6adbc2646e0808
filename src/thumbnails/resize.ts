import sharp, { type Sharp } from 'sharp';
import { MAX_SIDE, type Colour, type ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { checkSize, throwUndecodable, readInput, type Input } from './decode.js';
import { encodingsFor, type Encoding } from './encodings.js';
import type { Format, InputFormat, Picture } from './formats.js';
import type { Box, ResizeOptions } from './size-policy.js';

/** Raise it when the same request comes to give other bytes, so that cache directories are rebuilt. */
const REVISION = 3;

/** If no encoding is as light as the original, one that looks better may be this much heavier than the lightest. */
const WEIGHT_TOLERANCE = 1.25;

/** Each frame takes time however small it is, so the limit on frames × pixels is not enough. */
const MAX_FRAMES = 1000;

/** The largest gamma correction that sharp accepts, in either direction. */
const MAX_GAMMA = 3;

// We cache results ourselves, and each resize is to take one core.
sharp.cache(false);
sharp.concurrency(1);

/** All that decides a thumbnail's bytes, apart from its original and its `ResizeOptions`. */
export function fingerprintOf({ quality, background, maxAnimatedPixels }: ThumbnailRules): string {
  const { sharp: library, vips } = sharp.versions;
  return JSON.stringify([REVISION, library, vips, quality, background, maxAnimatedPixels]);
}

/**
 * Makes one thumbnail, on the thread pool. No metadata is kept but a colour profile.
 * If the result has more bytes than the original, lighter encodings are tried one by one.
 */
export async function resize(
  original: Picture<InputFormat>,
  options: ResizeOptions,
  rules: ThumbnailRules,
): Promise<Picture> {
  const input = await readInput(original, rules);
  const job = new ResizeJob(input, options, rules);
  const [format, ...otherFormats] = job.formats;
  const [usual, ...lighter] = job.encodingsFor(format!);
  const best = await job.render(format!, usual!);
  if (best.bytes.length <= original.bytes.length || job.isEnlarged) return best;

  const copy = job.keepsEveryPixel ? input.copy?.() : undefined;
  const copyFormat = job.formats.find((each) => each === copy?.format);
  if (copy && copyFormat) return { format: copyFormat, bytes: copy.bytes };

  const inSameFormat = lighter.map((encoding) => [format!, encoding] as const);
  const inOtherFormats = otherFormats.flatMap((other) =>
    job.encodingsFor(other).map((encoding) => [other, encoding] as const),
  );
  // Artwork looks better as a PNG with fewer colours than as a JPEG of low quality.
  const attempts = input.isLossless
    ? [...inOtherFormats, ...inSameFormat]
    : [...inSameFormat, ...inOtherFormats];
  // The results so far that are not much heavier than the lightest, with the best-looking one first.
  let candidates = [best];
  for (const attempt of attempts) {
    if (!job.hasTimeToSpare) break;
    const picture = await job.render(...attempt);
    if (picture.bytes.length <= original.bytes.length) return picture;
    candidates = [...candidates, picture].filter(
      ({ bytes }) => bytes.length <= picture.bytes.length * WEIGHT_TOLERANCE,
    );
  }
  return candidates[0]!;
}

/** One thumbnail, which may be rendered in several encodings. */
class ResizeJob {
  /** The size of the resized picture. */
  readonly #size: Box;
  /** The size with padding. */
  readonly #canvas: Box;
  readonly #isAnimated: boolean;
  readonly #startedAt = performance.now();

  constructor(
    private readonly input: Input,
    private readonly options: ResizeOptions,
    private readonly rules: ThumbnailRules,
  ) {
    this.#size = sizeFor(options, input);
    this.#canvas = options.fit === 'pad' ? options : this.#size;
    checkSize(this.#canvas, rules, 'the padded picture');
    this.#isAnimated =
      input.frames > 1 &&
      input.frames <= MAX_FRAMES &&
      input.frames * Math.max(areaOf(input), areaOf(this.#canvas)) <= rules.maxAnimatedPixels &&
      (!options.isFormatChosen || canAnimate(options.format));
  }

  /**
   * The formats to try: the wanted one first. Unless the URL chose it, the original's follows, or PNG for a
   * BMP or TIFF.
   */
  get formats(): Format[] {
    const { input, options } = this;
    const isTransparent = input.hasAlpha || (this.#isPadded && this.rules.background.alpha < 1);
    const fallbacks: Format[] =
      input.isLossless && input.format === 'jpeg' ? ['png', 'jpeg'] : [input.format];
    const formats = [options.format ?? input.format, ...(options.isFormatChosen ? [] : fallbacks)]
      .filter((format) => !this.#isAnimated || canAnimate(format))
      .map((format) => (format === 'jpeg' && isTransparent ? 'png' : format));
    return [...new Set(formats)];
  }

  get isEnlarged(): boolean {
    return areaOf(this.#canvas) > areaOf(this.input);
  }

  /** A thumbnail that is too heavy is better than one that is late. */
  get hasTimeToSpare(): boolean {
    return performance.now() - this.#startedAt < this.rules.timeoutMs / 3;
  }

  get #isPadded(): boolean {
    return !isSame(this.#canvas, this.#size);
  }

  encodingsFor(format: Format): Encoding[] {
    // Padding may bring colour to a grey picture.
    const input = this.#isPadded ? { ...this.input, isGrey: false } : this.input;
    return encodingsFor(format, input, this.rules.quality);
  }

  get keepsEveryPixel(): boolean {
    const { input } = this;
    if (this.#isPadded || !isSame(this.#size, input)) return false;
    return input.frames === 1 || this.#isAnimated;
  }

  async render(format: Format, { encode, isUnblended }: Encoding): Promise<Picture> {
    const { input, options, rules } = this;
    const image = input.open(this.#isAnimated).resize(this.#size.width, this.#size.height, {
      fit: options.fit === 'cover' || options.fit === 'crop' ? 'cover' : 'fill',
      kernel: isUnblended ? 'nearest' : 'lanczos3',
      fastShrinkOnLoad: !isUnblended,
    });
    // sharp darkens before it resizes and brightens after it has padded, so the background is darkened to match.
    const power = input.gammaCorrection ?? 1;
    const [darken, brighten] = [power, 1 / power].map((each) => Math.min(MAX_GAMMA, Math.max(1, each)));
    if (power !== 1) image.gamma(darken, brighten);
    if (this.#isPadded) this.#pad(image, withGamma(rules.background, brighten!));
    if (format !== 'gif' && input.keepsProfile) image.keepIccProfile();
    // The request has had its 503 by then. This timeout only frees the thread, if the decoder checks it.
    image.timeout({ seconds: Math.min(3600, Math.ceil(rules.timeoutMs / 1000) + 1) });
    return { format, bytes: await encode(image).toBuffer().catch(throwUndecodable) };
  }

  #pad(image: Sharp, background: Colour): void {
    const [across, down] = [this.#canvas.width - this.#size.width, this.#canvas.height - this.#size.height];
    const [left, top] = [across >> 1, down >> 1];
    if (this.input.isGrey) image.pipelineColourspace('srgb');
    image.extend({ left, top, right: across - left, bottom: down - top, background });
  }
}

/**
 * A picture is never enlarged. One that is too small keeps the box's shape with `cover`, and is only trimmed
 * with `crop`.
 */
function sizeFor(options: ResizeOptions, picture: Box): Box {
  const [width, height] = [options.width || MAX_SIDE, options.height || MAX_SIDE];
  switch (options.fit) {
    case 'cover':
      return scaled(options, picture.width / width, picture.height / height);
    case 'crop':
      return { width: Math.min(width, picture.width), height: Math.min(height, picture.height) };
    default:
      return scaled(picture, width / picture.width, height / picture.height);
  }
}

function scaled({ width, height }: Box, ...limits: number[]): Box {
  const scale = Math.min(1, ...limits);
  return { width: Math.max(1, Math.round(width * scale)), height: Math.max(1, Math.round(height * scale)) };
}

function areaOf({ width, height }: Box): number {
  return width * height;
}

function isSame(a: Box, b: Box): boolean {
  return a.width === b.width && a.height === b.height;
}

function canAnimate(format: Format | undefined): boolean {
  return format === 'gif' || format === 'webp';
}

function withGamma({ r, g, b, alpha }: Colour, power: number): Colour {
  const raise = (channel: number): number => Math.round(255 * (channel / 255) ** power);
  return { r: raise(r), g: raise(g), b: raise(b), alpha };
}
