import { createHash } from 'node:crypto';

/** Covers every key and value that the upload API stores. docs/upload-state.md lists them. */
export const FORMAT_VERSION = '1';

export type Entry = readonly [key: string, value: string];

/**
 * Changes that are committed atomically, if every key in `expect` still has that value. `undefined` stands
 * for an absent key.
 */
export interface Batch {
  readonly expect: ReadonlyMap<string, string | undefined>;
  readonly write: ReadonlyMap<string, string | undefined>;
  /** Adds to numbers without reading them, so that everyone can share a counter without conflicts. Zero is not kept. */
  readonly counts?: ReadonlyMap<string, { readonly by: number; readonly max?: number }>;
}

export type Outcome = 'committed' | 'conflict' | 'over-max';

/**
 * Text by key, in the order of the keys' UTF-8 bytes, shared between processes. A key has at most 1,900 bytes.
 * Each method may reject with `state_unavailable` or `no_space`, and a rejected commit may still have happened.
 */
export interface State {
  get(key: string): Promise<string | undefined>;
  /**
   * The first entries whose keys are `prefix` and then something greater than `after`. Keys come without the
   * prefix.
   */
  range(prefix: string, after: string, limit: number): Promise<Entry[]>;
  commit(batch: Batch): Promise<Outcome>;
  /** Unix milliseconds, by a clock that all users of this state share. */
  now(): number;
  close(): Promise<void>;
}

export class FormatError extends Error {}

export function checkFormat(found: string | undefined, where: string): void {
  if (found === FORMAT_VERSION) return;
  throw new FormatError(
    `the upload state in ${where} has format ${found}, and this release of fdfs-edge reads only format ` +
      `${FORMAT_VERSION}: run the newer release that wrote it`,
  );
}

/** A short hash, by which text of any length and alphabet can be part of a key. */
export function digestOf(...parts: readonly unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 40);
}

export async function read<T>(state: State, key: string): Promise<T | undefined> {
  return parse<T>(await state.get(key));
}

export function parse<T>(value: string | undefined): T | undefined {
  return value === undefined ? undefined : (JSON.parse(value) as T);
}

/** Everything under `prefix`, a page at a time. Entries may be changed or removed between pages. */
export async function* pagesOf<T>(state: State, prefix: string, size = 200): AsyncGenerator<[string, T][]> {
  for (let after = ''; ;) {
    const page = await state.range(prefix, after, size);
    if (page.length > 0) yield page.map(([name, value]) => [name, JSON.parse(value) as T]);
    if (page.length < size) return;
    after = page.at(-1)![0];
  }
}
