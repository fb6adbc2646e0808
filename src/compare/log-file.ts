import fs from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';

const MAX_LINE_BYTES = 64 * 1024;

/** Formats that are recognised by their first bytes, with the program that unpacks each. */
const OTHER_ARCHIVES = [
  ['BZh', 'bzcat'],
  ['\xfd7zXZ', 'xzcat'],
  ['\x28\xb5\x2f\xfd', 'zstdcat'],
  ['PK\x03\x04', 'unzip -p'],
] as const;

/** The lines of a log, a batch at a time, with one character per byte. `-` is stdin. A very long line is cut. */
export async function* readLogLines(
  file: string,
  onRead: (bytes: number) => void,
): AsyncIterable<readonly string[]> {
  const source = file === '-' ? process.stdin : fs.createReadStream(file);
  let partial = '';
  for await (const chunk of decoded(counted(source, onRead))) {
    const lines = (partial + chunk.toString('latin1')).split(/[\r\n]/);
    partial = lines.pop()!.slice(0, MAX_LINE_BYTES);
    yield lines.filter((line) => line !== '').map((line) => line.slice(0, MAX_LINE_BYTES));
  }
  if (partial !== '') yield [partial];
}

async function* counted(
  chunks: AsyncIterable<Buffer>,
  onRead: (bytes: number) => void,
): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    onRead(chunk.length);
    yield chunk;
  }
}

/**
 * Undoes gzip, and the UTF-16 in which PowerShell saves. The format is recognised by the first bytes, since
 * stdin has no file name.
 */
async function* decoded(chunks: AsyncGenerator<Buffer>): AsyncIterable<Buffer> {
  const first = await chunks.next();
  if (first.done) return;
  const whole = (async function* () {
    yield first.value;
    yield* chunks;
  })();

  const magic = first.value.toString('latin1', 0, 8);
  const unpacker = OTHER_ARCHIVES.find(([start]) => magic.startsWith(start))?.[1];
  if (unpacker) throw new Error(`only gzip is unpacked. Pipe it through ${unpacker}, and give - as the log`);
  if (magic.startsWith('\x1f\x8b')) {
    // A failure of any stage reaches the reader of the last.
    yield* pipeline(whole, createGunzip(), () => {});
  } else if (/^(?:\xff\xfe|\xfe\xff)/.test(magic)) {
    const decoder = new TextDecoder(magic.startsWith('\xff') ? 'utf-16le' : 'utf-16be');
    for await (const chunk of whole) yield Buffer.from(decoder.decode(chunk, { stream: true }));
  } else {
    yield* whole;
  }
}
