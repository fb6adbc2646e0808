import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import path from 'node:path';
import { describeFailure } from './files.js';
import { storePathIndex } from './keys.js';
import type { Key, Settings } from './settings.js';

const NO_DATA_YET = Symbol('no data yet');

/** A group's store paths, each checked on disk. `fallbackKey` is the key to use when `store_path0` is not set. */
export function readStorePaths(settings: Settings, fallbackKey?: 'base_path'): string[] {
  if (settings.isInvalid('store_path_count')) return [];
  const count = settings.get('store_path_count');

  for (const key of settings.keys()) {
    const index = storePathIndex(key) ?? -1;
    if (index >= count && settings.get(`store_path${index}`)) {
      settings.warn(`store_path${index}`, `ignored, because store_path_count is ${count}`);
    }
  }

  return Array.from({ length: count }, (_, index) => {
    const usesFallback =
      index === 0 && fallbackKey && !settings.get('store_path0') && settings.get(fallbackKey);
    const key = usesFallback ? fallbackKey : (`store_path${index}` as const);
    const directory = settings.get(key);
    if (directory) checkStore(settings, key, directory);
    else
      settings.error(key, `store_path_count is ${count}, so copy this path from the daemon's storage.conf`);
    return directory;
  }).filter((directory) => directory !== undefined);
}

function checkStore(settings: Settings, key: Key, directory: string): void {
  const fault = findFault(directory);
  if (!fault) return;
  if (fault === NO_DATA_YET) {
    const advice = 'If the daemon has run, check the path against storage.conf, and that the disk is mounted';
    return settings.warn(key, `${directory} has no data directory yet, and is served once it has. ${advice}`);
  }

  // Node's paths are UTF-8, so a directory that is named in GBK on disk is out of reach.
  const isGbk = !isUtf8(settings.entry(key)!.bytes);
  const message = isGbk ? `${fault}. If its name on disk is not UTF-8, name a symlink to it` : fault;
  if (settings.get('edge.allow_missing_stores')) settings.warn(key, `${message}. Starting without it`);
  else settings.error(key, `${message}. To start without it, set edge.allow_missing_stores = true`);
}

function findFault(directory: string): string | typeof NO_DATA_YET | undefined {
  const data = path.join(directory, 'data');
  try {
    if (!fs.statSync(directory).isDirectory()) return `${directory} is not a directory`;
    const stats = fs.statSync(data, { throwIfNoEntry: false });
    if (stats && !stats.isDirectory()) return `${data} is not a directory`;
    if (!stats) {
      // A daemon makes `data` when it first starts, which may be after us.
      if (path.basename(directory) !== 'data' && !fs.existsSync(path.join(directory, '00', '00')))
        return NO_DATA_YET;
      return `this is the data directory itself; name its parent, ${path.dirname(directory)}`;
    }
    // Files are opened by name, so permission to list the directory is not needed.
    fs.accessSync(data, fs.constants.X_OK);
    return undefined;
  } catch (error) {
    const { code, path: failed } = error as NodeJS.ErrnoException;
    const who = code === 'EACCES' ? ` for user id ${process.getuid?.()}` : '';
    return `cannot open ${failed ?? directory}: ${describeFailure(error)}${who}`;
  }
}
