// Reads the header of an original, checks it against the limits, and prepares it for libvips.
import sharp, { type FailOnOptions, type Metadata, type Sharp } from 'sharp';
import type { ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { messageOf } from '../util/errors.js';
import { asStillAvif } from './avif.js';
import { readBmp, readIcon, type Bitmap } from './bmp.js';
import type { Format, InputFormat, Picture } from './formats.js';
import { gammaCorrectionOf, padIfTruncated, withoutMetadata } from './png.js';
import type { Box } from './size-policy.js';
import { fillMissing, missingFromInterlacedGif, type Scanline } from './truncated.js';

/** An original that is within the limits. Its size is that of one frame, after EXIF orientation. */
export interface Input extends Box {
  /** The format of its thumbnails, unless another format is asked for. */
  readonly format: Format;
  readonly frames: number;
  readonly hasAlpha: boolean;
  readonly isGrey?: boolean;
  /** Whether the original's format is one that suits flat artwork. If its thumbnail is heavier, it probably is artwork. */
  readonly isLossless: boolean;
  /** The bits per pixel, if it has a palette or only a few greys. */
  readonly paletteBits?: number;
  readonly keepsProfile?: boolean;
  /** The power to which its samples must be raised to be sRGB. */
  readonly gammaCorrection?: number;
  open(animated: boolean): Sharp;
  /** The original's own bytes, if they can be had with no metadata, since none may reach a thumbnail. */
  copy?(): Picture<InputFormat> | undefined;
}

/** Room for Display P3 and Adobe RGB. A picture with a larger profile is converted to sRGB instead. */
const MAX_PROFILE_BYTES = 1024;

/** JPEG's own limit. libvips holds hundreds of whole rows, so a wider PNG could take gigabytes. */
const MAX_ORIGINAL_SIDE = 65_535;

/** CMYK with alpha. A TIFF may claim thousands, which the limit on pixels would not notice. */
const MAX_CHANNELS = 5;

/**
 * Browsers show as much of an unfinished JPEG or GIF as there is, and those decoders fill the rest with one colour.
 * Other decoders would leave uninitialised memory there, so they must fail instead. For TIFF, that takes `error`.
 */
const FAIL_ON: Partial<Record<InputFormat, FailOnOptions>> = { jpeg: 'none', gif: 'none', tiff: 'error' };

const GIF_TRAILER = 0x3b;

/** @throws ExplainedRefusal */
export async function readInput(original: Picture<InputFormat>, rules: ThumbnailRules): Promise<Input> {
  if (original.format !== 'bmp' && original.format !== 'ico') return readWithLibvips(original, rules);
  let content: Bitmap | Picture;
  try {
    content = (original.format === 'bmp' ? readBmp : readIcon)(original.bytes);
  } catch (error) {
    throwUndecodable(error);
  }
  if ('bytes' in content) return readWithLibvips(content, rules);

  checkSize(content, rules);
  const { width, height, bitsPerPixel } = content;
  const { rgba, isOpaque } = await content.decode();
  const paletteBits = bitsPerPixel <= 8 ? bitsPerPixel : undefined;
  return {
    width,
    height,
    format: paletteBits || original.format === 'ico' ? 'png' : 'jpeg',
    frames: 1,
    hasAlpha: !isOpaque,
    isLossless: true,
    paletteBits,
    open: () => (isOpaque ? openPixels(rgba, content).removeAlpha() : openPixels(rgba, content)),
  };
}

async function readWithLibvips(original: Picture<InputFormat>, rules: ThumbnailRules): Promise<Input> {
  const { format } = original;
  let bytes = format === 'avif' ? asStillAvif(original.bytes) : original.bytes;
  const failOn = FAIL_ON[format] ?? 'truncated';
  const open = (animated: boolean): Sharp =>
    sharp(bytes, { limitInputPixels: false, failOn, autoOrient: true, animated });
  const header = await open(false).metadata().catch(throwUndecodable);
  if (header.format !== (format === 'avif' ? 'heif' : format))
    throwUndecodable(`it starts as ${format} but reads as ${header.format}`);
  if (header.channels > MAX_CHANNELS) throwUndecodable(`it has ${header.channels} channels`);
  checkSize(header, rules);
  let missing: Scanline[] = [];
  if (format === 'png') ({ bytes, missing } = await padIfTruncated(bytes).catch(throwUndecodable));

  const { hasAlpha, space, icc, isPalette, bitsPerSample = 8, orientation = 1, pages = 1 } = header;
  const paletteBits = isPalette || bitsPerSample < 8 ? bitsPerSample : undefined;
  const input: Input = {
    ...header.autoOrient,
    format: format === 'tiff' ? (paletteBits ? 'png' : 'jpeg') : (format as Format),
    // The pages of a TIFF are not frames. An animation with an EXIF orientation is a still too, since libvips
    // cannot rotate one.
    frames: (format === 'gif' || format === 'webp') && orientation === 1 ? pages : 1,
    hasAlpha,
    isGrey: space === 'b-w' || space === 'grey16',
    isLossless: format === 'png' || format === 'gif' || format === 'tiff',
    paletteBits,
    keepsProfile: space === 'srgb' && icc !== undefined && icc.length <= MAX_PROFILE_BYTES,
    gammaCorrection: format === 'png' ? gammaCorrectionOf(bytes) : undefined,
    open,
    copy: () => (bytes === original.bytes ? copyOf(original, header) : undefined),
  };

  const isCutInterlacedGif =
    format === 'gif' && header.isProgressive && pages === 1 && bytes.at(-1) !== GIF_TRAILER;
  // Rows are counted before EXIF orientation, so a rotated PNG keeps its zeros.
  if (!isCutInterlacedGif && (missing.length === 0 || orientation !== 1)) return input;
  const rgba = await open(false).toColourspace('srgb').ensureAlpha().raw().toBuffer().catch(throwUndecodable);
  await fillMissing(rgba, input.width, isCutInterlacedGif ? missingFromInterlacedGif(rgba, input) : missing);
  return {
    ...input,
    hasAlpha: true,
    isGrey: false,
    keepsProfile: false,
    open: () => openPixels(rgba, input),
  };
}

function openPixels(rgba: Buffer, { width, height }: Box): Sharp {
  return sharp(rgba, { raw: { width, height, channels: 4 }, limitInputPixels: false });
}

function copyOf(original: Picture<InputFormat>, header: Metadata): Picture<InputFormat> | undefined {
  const { format, bytes } = original;
  if (format === 'png') {
    const stripped = (header.orientation ?? 1) === 1 ? withoutMetadata(bytes) : undefined;
    return stripped && { format, bytes: stripped };
  }
  // libvips does not report a GIF's XMP.
  const hasMetadata = header.exif ?? header.xmp ?? header.iptc ?? bytes.includes('XMP DataXMP');
  return hasMetadata ? undefined : original;
}

/** `what` is the subject of the refusal's sentence. */
export function checkSize({ width, height }: Box, { maxPixels }: ThumbnailRules, what = 'the picture'): void {
  const limit =
    width * height > maxPixels
      ? `${maxPixels} pixels (edge.thumbnail.max_pixels)`
      : Math.max(width, height) > MAX_ORIGINAL_SIDE && `${MAX_ORIGINAL_SIDE} pixels on one side`;
  if (limit)
    throw new ExplainedRefusal('picture_too_large', `${what} is ${width}x${height}, which is over ${limit}`);
}

export function throwUndecodable(error: unknown): never {
  // libvips puts lines about its probing of the input before the real cause.
  const lines = messageOf(error).trim().split('\n');
  const cause = lines.find((line) => !line.includes('bad seek')) ?? lines[0];
  throw new ExplainedRefusal('not_a_picture', `the picture cannot be decoded: ${cause}`);
}
