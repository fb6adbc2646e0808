// The directories of a store path, and their entries.
import fs from 'node:fs';
import { storeName } from '../fastdfs/file-id.js';

export interface StorePath {
  readonly group: string;
  readonly index: number;
  /** Without the `data` directory. */
  readonly root: string;
}

/** A directory that holds files, such as `data/0A/1F`. */
export interface Directory {
  readonly group: string;
  readonly path: string;
  /** What comes before a file's name in its id, such as `group1/M00/0A/1F`. */
  readonly idPrefix: string;
}

const LEVEL = /^[\dA-F]{2}$/;
const MONTH = /^\d{6}$/;
const BATCH_ENTRIES = 8192;

/** The daemon's own files in `data`, such as its logs and replication's temporary files, are in none of these. */
export function* directoriesOf(
  { group, index, root }: StorePath,
  onError: (path: string, error: unknown) => void,
): Generator<Directory> {
  function* below(path: string, idPrefix: string, levels: number, mayBeDated = false): Generator<Directory> {
    if (levels === 0) {
      yield { group, path, idPrefix };
      return;
    }
    const names: string[] = [];
    try {
      for (const { name } of entriesOf(path))
        if (LEVEL.test(name) || (mayBeDated && MONTH.test(name))) names.push(name);
    } catch (error) {
      onError(path, error);
    }
    for (const name of names.sort())
      yield* below(`${path}/${name}`, `${idPrefix}/${name}`, LEVEL.test(name) ? levels - 1 : levels);
  }
  yield* below(`${root}/data`, `${group}/${storeName(index)}`, 2, true);
}

export function* entriesOf(path: string): Generator<fs.Dirent> {
  const directory = fs.opendirSync(path, { bufferSize: 256 });
  try {
    for (let entry = directory.readSync(); entry; entry = directory.readSync()) yield entry;
  } finally {
    directory.closeSync();
  }
}

/** A name starts with its source and time, so name order is close to the order on disk, and spares a hard disk seeks. */
export function* sortedBatchesOf(path: string): Generator<fs.Dirent[]> {
  const byName = (a: fs.Dirent, b: fs.Dirent): number => (a.name < b.name ? -1 : 1);
  let batch: fs.Dirent[] = [];
  for (const entry of entriesOf(path)) {
    if (batch.push(entry) < BATCH_ENTRIES) continue;
    yield batch.sort(byName);
    batch = [];
  }
  yield batch.sort(byName);
}
