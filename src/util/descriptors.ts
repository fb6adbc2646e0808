import fs from 'node:fs';

/** The usual limit, for systems that have no /proc to ask. */
const USUAL_LIMIT = 1024;
/** `prlimit` can change the limit of a running process. */
const REREAD_LIMIT_MS = 250;
/** After an attempt that freed nothing, none is made for this long. */
const PAUSE_MS = 50;

/** How many descriptors this process may have open. */
export function descriptorLimit(): number | undefined {
  try {
    const limits = fs.readFileSync('/proc/self/limits', 'latin1');
    return Number(/^Max open files\s+(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return undefined;
  }
}

/**
 * Notices that the process is about to run out of descriptors. The kernel always gives out the lowest
 * free number, so a high one shows that all below it are taken, whichever part of the program holds them.
 */
export class DescriptorWatch {
  limit = descriptorLimit() ?? USUAL_LIMIT;
  readonly #rereader = setInterval(() => this.#reread(), REREAD_LIMIT_MS).unref();
  /** The values of `isUrgent` for which nothing could be freed a moment ago. */
  readonly #paused = new Set<boolean>();

  /** `free` is asked to close `count` descriptors, and gives how many it closed. */
  constructor(private readonly free: (count: number, isUrgent: boolean) => number) {}

  /** For each descriptor that a request or a client causes to be opened. */
  opened(fd: number): void {
    const left = this.limit - fd;
    if (left <= this.#reserve) this.#freeSome(left <= this.#reserve / 4);
  }

  /** After EMFILE or ENFILE. */
  ranOut(): void {
    this.#freeSome(true);
    this.#reread();
  }

  close(): void {
    clearInterval(this.#rereader);
  }

  /** How many descriptors are kept free, for the files and fetches that open connections will need. */
  get #reserve(): number {
    return Math.min(1024, Math.max(16, Math.floor(this.limit / 16)));
  }

  #freeSome(isUrgent: boolean): void {
    if (this.#paused.has(isUrgent) || this.free(this.#reserve, isUrgent) > 0) return;
    this.#paused.add(isUrgent);
    setTimeout(() => this.#paused.delete(isUrgent), PAUSE_MS).unref();
  }

  /** Reading the limit needs a descriptor too. If there is none, the last value is kept. */
  #reread(): void {
    this.limit = descriptorLimit() ?? this.limit;
  }
}
