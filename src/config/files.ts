import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import { getSystemErrorMap } from 'node:util';

const MAX_TEXT_BYTES = 1024 * 1024;

/** Reads a regular file of bounded size. A wrong path must not hang the start on a pipe or fill memory. */
export function readSmallFile(file: string, maxBytes: number): Buffer {
  const stats = fs.statSync(file);
  if (!stats.isFile())
    throw new Error(stats.isDirectory() ? 'it is a directory' : 'it is not a regular file');
  if (stats.size > maxBytes) throw new Error(`it is larger than ${maxBytes / 1024} KB`);
  return fs.readFileSync(file);
}

/** The lines of a text file, as bytes: FastDFS decodes nothing, and a secret's bytes are what gets signed. */
export function readLines(file: string): Buffer[] {
  return withoutUtf16(readSmallFile(file, MAX_TEXT_BYTES))
    .toString('latin1')
    .replace(/^\xef\xbb\xbf/, '')
    .split(/\r\n?|\n/)
    .map((line) => Buffer.from(line, 'latin1'));
}

/** A text file with `\n` line ends, however it was saved. */
export function readText(file: string): string {
  return readLines(file).map(decodeLine).join('\n');
}

/** Each line is judged alone, since a file edited on two systems has UTF-8 values among GBK comments. */
export function decodeLine(line: Buffer): string {
  return isUtf8(line) ? line.toString() : new TextDecoder('gb18030').decode(line);
}

/** Why a file could not be used, without the path that Node puts in its messages. */
export function describeFailure(error: unknown): string {
  const { errno = 0, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? message;
}

function withoutUtf16(bytes: Buffer): Buffer {
  const encoding = detectUtf16(bytes);
  const text = encoding ? Buffer.from(new TextDecoder(encoding).decode(bytes)) : bytes;
  if (text.includes(0)) throw new Error('it is not text in UTF-8, GBK or UTF-16');
  return text;
}

function detectUtf16(bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';

  // With no byte-order mark, ASCII characters give it away by their high bytes.
  const zerosAt = (parity: number): number =>
    bytes.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (Math.abs(even - odd) <= bytes.length / 10) return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}
