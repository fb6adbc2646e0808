import { crc32 } from 'node:zlib';
import sharp from 'sharp';

export const SIZES = { 'edge.thumbnail.sizes': '100x100, 320x320, 2000x1000, 50x0' };
export const [RED, BLUE] = [
  [220, 30, 30],
  [30, 30, 220],
];

/** Red on the left and blue on the right. With `alpha`, the right is transparent instead. */
export function halves({ width = 640, height = 480, alpha = false } = {}) {
  const channels = alpha ? 4 : 3;
  const pixels = Buffer.alloc(width * height * channels);
  for (let at = 0; at < width * height; at++)
    pixels.set((at % width < width / 2 ? [...RED, 255] : [...BLUE, 0]).slice(0, channels), at * channels);
  return sharp(pixels, { raw: { width, height, channels } });
}

export const PHOTO = { data: await halves().jpeg().toBuffer(), extension: 'jpg' };

/** Such as `jpeg 320x240`, by the body. It is the status or the mismatch if the reply is no such picture. */
export async function describe({ status, headers, body }) {
  if (status !== 200) return status;
  const { format, width, height } = await sharp(body).metadata();
  const name = format === 'heif' ? 'avif' : format;
  return headers['content-type'] === `image/${name}`
    ? `${name} ${width}x${height}`
    : `${name} as ${headers['content-type']}`;
}

/** The colour at a fraction of the width and height, in sRGB, with alpha. */
export async function colourAt(bytes, x, y) {
  const { data, info } = await sharp(bytes).ensureAlpha().raw().toBuffer({ resolveWithObject: true });
  const at = (Math.floor(y * info.height) * info.width + Math.floor(x * info.width)) * 4;
  return [...data.subarray(at, at + 4)];
}

export const isNear = (colour, wanted, tolerance = 8) =>
  wanted.every((channel, index) => Math.abs(colour[index] - channel) <= tolerance);

/** A tiny PNG whose header claims another size. Decoding it would fail. */
export async function pngClaiming(width, height) {
  const png = await halves({ width: 8, height: 8 }).png().toBuffer();
  png.writeUInt32BE(width, 16);
  png.writeUInt32BE(height, 20);
  png.writeUInt32BE(crc32(png.subarray(12, 29)), 29);
  return png;
}
