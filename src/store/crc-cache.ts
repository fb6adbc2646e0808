import type { FileStatus } from '../native/file-calls.js';
import { mix } from '../util/hash.js';
import { unixMs } from '../util/time.js';

const SETS = 2 ** 17;
const WAYS = 4;
/** A disk can corrupt a file without changing its status, so a result expires after this long. */
const LIFETIME_MS = 86_400_000;

/**
 * Remembers, in 2 MB, whether each of half a million files has its id's CRC. It is a set-associative cache. An entry is
 * a fingerprint of one version of one file, with the result in its lowest bit.
 */
export class CrcCache {
  readonly #entries = new Int32Array(SETS * WAYS);
  #replaced = 0;

  /** `hash` is that of the id's text, and `crc` the id's own. */
  get(hash: number, crc: number, status: FileStatus): boolean | undefined {
    const fingerprint = fingerprintOf(hash, crc, status);
    for (let at = (hash % SETS) * WAYS, end = at + WAYS; at < end; at++) {
      if ((this.#entries[at]! & ~1) === fingerprint) return (this.#entries[at]! & 1) === 1;
    }
    return undefined;
  }

  set(hash: number, crc: number, status: FileStatus, isSound: boolean): void {
    const first = (hash % SETS) * WAYS;
    let way = 0;
    while (way < WAYS && this.#entries[first + way] !== 0) way++;
    if (way === WAYS) way = this.#replaced++ % WAYS;
    this.#entries[first + way] = fingerprintOf(hash, crc, status) | Number(isSound);
  }
}

/**
 * A fingerprint is even and never 0.
 * It includes the day, shifted by the hash so that results do not all expire together.
 */
function fingerprintOf(hash: number, crc: number, { ino, ctimeMs }: FileStatus): number {
  const day = Math.floor((unixMs() + hash) / LIFETIME_MS);
  return mix(mix(mix(mix(mix(hash, crc), ino), ctimeMs), ctimeMs / 2 ** 32), day) & ~1 || 2;
}
