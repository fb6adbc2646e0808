import fs from 'node:fs';
import path from 'node:path';
import type { Group } from '../config.js';
import { describeFailure } from '../files.js';
import type { Key, Settings } from '../settings.js';

/** Checks a directory that we will create and write to. Stores belong to their daemons. */
export function checkOutsideStores(
  settings: Settings,
  key: Key,
  directory: string,
  groups: readonly Group[],
): void {
  const { existing, real } = resolveLinks(directory);
  for (const store of groups.flatMap(({ storePaths }) => storePaths)) {
    if (
      isWithin(real, resolveLinks(store).real) ||
      isWithin(real, resolveLinks(path.join(store, 'data')).real)
    )
      return settings.error(key, `${directory} is inside the store path ${store}; choose a place outside`);
  }
  try {
    if (!fs.statSync(existing).isDirectory()) return settings.error(key, `${existing} is not a directory`);
    fs.accessSync(existing, fs.constants.W_OK | fs.constants.X_OK);
  } catch (error) {
    settings.error(key, `cannot write to ${existing}: ${describeFailure(error)}`);
  }
}

function isWithin(inner: string, outer: string): boolean {
  return path.relative(outer, inner).split(path.sep)[0] !== '..';
}

/** For a path whose last parts need not exist yet. */
function resolveLinks(wanted: string): { existing: string; real: string } {
  let existing = wanted;
  while (!fs.existsSync(existing)) existing = path.dirname(existing);
  return { existing, real: path.join(fs.realpathSync(existing), path.relative(existing, wanted)) };
}
