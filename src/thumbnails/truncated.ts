// Makes a truncated PNG or GIF look as it does in a browser. Missing rows are transparent, unless the picture is
// interlaced and an earlier pass has covered them. They then repeat that pass's pixels.
import { someRow } from './rows.js';
import type { Box } from './size-policy.js';

/** One pass over a picture, as its first column and row and its steps across and down. */
export type Pass = readonly [left: number, top: number, across: number, down: number];

/** One row of one pass. */
export interface Scanline {
  readonly pass: Pass;
  readonly y: number;
}

export const NOT_INTERLACED: readonly Pass[] = [[0, 0, 1, 1]];

const GIF_PASSES: readonly Pass[] = [
  [0, 0, 1, 8],
  [0, 4, 1, 8],
  [0, 2, 1, 4],
  [0, 1, 1, 2],
];

/** In the order in which a file stores them. */
export function scanlinesOf(passes: readonly Pass[], { width, height }: Box): Scanline[] {
  return passes
    .filter(([left, top]) => left < width && top < height)
    .flatMap((pass) => {
      const [, top, , down] = pass;
      return Array.from({ length: Math.ceil((height - top) / down) }, (_, row) => ({
        pass,
        y: top + row * down,
      }));
    });
}

/** The GIF decoder does not say where the data ended, but it leaves every row after that point transparent. */
export function missingFromInterlacedGif(rgba: Buffer, size: Box): Scanline[] {
  const blank = Buffer.alloc(size.width * 4);
  const scanlines = scanlinesOf(GIF_PASSES, size);
  const last = scanlines.findLastIndex(
    ({ y }) => !blank.equals(rgba.subarray(y * blank.length, (y + 1) * blank.length)),
  );
  // The last row with any pixels may have only some.
  return scanlines.slice(Math.max(0, last));
}

export async function fillMissing(rgba: Buffer, width: number, missing: readonly Scanline[]): Promise<void> {
  await someRow(missing.length, width, (index) => {
    const { pass, y } = missing[index]!;
    const [left, top, across] = pass;
    // A pass's offset leads back to the nearest pixel of an earlier pass. The first pass has none.
    const back = (top * width + left) * 4;
    for (let x = left; x < width; x += across) {
      const at = (y * width + x) * 4;
      rgba.writeInt32LE(back === 0 ? 0 : rgba.readInt32LE(at - back), at);
    }
  });
}
