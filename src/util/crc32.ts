// Node's zlib does not use the processor's CRC instructions. The optional package does, and is over twice as fast.
import { createRequire } from 'node:module';
import zlib from 'node:zlib';

type Crc32 = (bytes: Uint8Array, previous: number) => number;

/** Below this size, the call into the package costs more than it saves. */
const MIN_PACKAGE_BYTES = 1024;

/** Loaded at the first use, so that the primary and most commands do not pay its 3 MB. */
let fastest: Crc32 | undefined;

/** The standard CRC-32, going on from `previous`. */
export function crc32(bytes: Uint8Array, previous = 0): number {
  // zlib takes an empty buffer that has no memory for a request to start again from 0.
  if (bytes.length === 0) return previous;
  return (bytes.length < MIN_PACKAGE_BYTES ? zlib.crc32 : (fastest ??= loadFastest()))(bytes, previous);
}

function loadFastest(): Crc32 {
  try {
    return (createRequire(import.meta.url)('@node-rs/crc32') as { crc32: Crc32 }).crc32;
  } catch {
    // It has no build for this system, or optional packages were left out.
    return zlib.crc32;
  }
}
