// Hashes files off the page's thread.
import type Spark from 'spark-md5';
import './spark-md5.js';

declare const SparkMD5: typeof Spark;

export type HashMessage =
  { readonly read: number } | { readonly md5: string } | { readonly isUnreadable: true };

const SLICE_BYTES = 4 * 1024 * 1024;
const tell = (message: HashMessage): void => postMessage(message);

onmessage = async ({ data: file }: MessageEvent<File>) => {
  const hash = new SparkMD5.ArrayBuffer();
  try {
    // A browser gives a file that has gone a size of 0, and only reading it tells that from an empty one.
    if (file.size === 0) await file.arrayBuffer();
    for (let read = 0; read < file.size; read += SLICE_BYTES) {
      tell({ read });
      hash.append(await file.slice(read, read + SLICE_BYTES).arrayBuffer());
    }
    tell({ md5: hash.end() });
  } catch {
    tell({ isUnreadable: true });
  }
};
