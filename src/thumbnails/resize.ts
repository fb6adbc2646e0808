import sharp, { type Metadata, type Sharp } from 'sharp';
import { MAX_SIDE, type ThumbnailRules } from '../config/opt-in/thumbnails.js';
import { ExplainedRefusal } from '../http/refusal.js';
import { messageOf } from '../util/errors.js';
import type { Format } from './formats.js';
import type { Box, Recipe } from './spelling.js';

export interface Picture {
  readonly format: Format;
  readonly bytes: Buffer;
}

/** Room for Display P3 and Adobe RGB. A picture with a larger profile is converted to sRGB instead. */
const MAX_PROFILE_BYTES = 1024;

/** JPEG's own limit. libvips holds hundreds of whole rows, so a wider PNG could take gigabytes. */
const MAX_ORIGINAL_SIDE = 65_535;

const END_OF_JPEG = Buffer.from([0xff, 0xd9]);

/** AVIF's scale is steeper: 52 looks much like JPEG's 80. */
const AVIF_QUALITY_RATIO = 0.65;

// We cache results ourselves, and each resize is to take one core.
sharp.cache(false);
sharp.concurrency(1);

export const VERSIONS = `sharp ${sharp.versions.sharp}, libvips ${sharp.versions.vips}`;

/** Runs on the thread pool. Of an animation it takes the first frame. No metadata is kept but a colour profile. */
export async function resize(original: Picture, recipe: Recipe, rules: ThumbnailRules): Promise<Picture> {
  try {
    // Cameras write JPEGs that libjpeg warns of, and that every browser shows.
    return await attempt(original, recipe, rules, 'truncated');
  } catch (error) {
    const { format, bytes } = original;
    const isDamaged = error instanceof ExplainedRefusal && error.reason === 'not_a_picture';
    if (!isDamaged || format !== 'jpeg' || bytes.subarray(-2).equals(END_OF_JPEG)) throw error;
    // Some leave out the end marker. If more than that is missing, it is now a warning.
    return attempt({ format, bytes: Buffer.concat([bytes, END_OF_JPEG]) }, recipe, rules, 'warning');
  }
}

async function attempt(
  original: Picture,
  recipe: Recipe,
  rules: ThumbnailRules,
  failOn: 'truncated' | 'warning',
): Promise<Picture> {
  const image = sharp(original.bytes, { limitInputPixels: false, failOn, autoOrient: true });
  const header = await image.metadata().catch(damaged);
  if (header.format !== original.format)
    damaged(`it starts as ${original.format} but reads as ${header.format}`);
  checkSize(header, rules);

  const format = outputFormat(recipe.format ?? original.format, header);
  const { width, height } = recipe.crops
    ? croppedBox(recipe, header.autoOrient)
    : fittedBox(recipe, header.autoOrient);
  image.resize(width, height, { fit: recipe.crops ? 'cover' : 'fill' });
  if (format !== 'gif' && header.space === 'srgb' && header.icc && header.icc.length <= MAX_PROFILE_BYTES)
    image.keepIccProfile();
  // The caller has given up by then. This only frees the thread, where the decoder lets it.
  image.timeout({ seconds: Math.min(3600, Math.ceil(rules.timeoutMs / 1000) + 1) });
  return { format, bytes: await encode(image, format, rules.quality).toBuffer().catch(damaged) };
}

function checkSize({ width, height }: Box, { maxPixels }: ThumbnailRules): void {
  const limit =
    width * height > maxPixels
      ? `${maxPixels} pixels (edge.thumbnail.max_pixels)`
      : Math.max(width, height) > MAX_ORIGINAL_SIDE && `${MAX_ORIGINAL_SIDE} pixels on one side`;
  if (limit)
    throw new ExplainedRefusal(
      'picture_too_large',
      `the picture is ${width}x${height}, which is over ${limit}`,
    );
}

function outputFormat(wanted: Format, { hasAlpha }: Metadata): Format {
  return wanted === 'jpeg' && hasAlpha ? 'png' : wanted;
}

function fittedBox(box: Box, picture: Box): Box {
  return scaled(picture, (box.width || MAX_SIDE) / picture.width, (box.height || MAX_SIDE) / picture.height);
}

/** A picture smaller than the box still gets the box's shape. */
function croppedBox(box: Box, picture: Box): Box {
  return scaled(box, picture.width / box.width, picture.height / box.height);
}

function scaled({ width, height }: Box, ...limits: number[]): Box {
  const scale = Math.min(1, ...limits);
  return { width: Math.max(1, Math.round(width * scale)), height: Math.max(1, Math.round(height * scale)) };
}

/** The efforts are below sharp's own, which take many times as long to save a few percent. */
function encode(image: Sharp, format: Format, quality: number): Sharp {
  switch (format) {
    case 'jpeg':
      return image.jpeg({ quality });
    case 'png':
      return image.png({ adaptiveFiltering: true });
    case 'webp':
      return image.webp({ quality });
    case 'gif':
      return image.gif({ effort: 3 });
    case 'avif':
      return image.avif({
        quality: Math.ceil(quality * AVIF_QUALITY_RATIO),
        effort: 2,
        chromaSubsampling: '4:2:0',
      });
  }
}

function damaged(error: unknown): never {
  const [cause] = messageOf(error).split('\n');
  throw new ExplainedRefusal('not_a_picture', `the picture cannot be decoded: ${cause}`);
}
