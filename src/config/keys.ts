import { SETTINGS } from './table.js';
import type { Setting } from './setting.js';

export const ENVIRONMENT_PREFIX = 'FDFS_EDGE_';
/** Any other key is FastDFS's. */
export const OUR_KEY = /^edge\./i;
export const KEYS = Object.keys(SETTINGS);

const SETTING_BY_KEY = new Map<string, Setting>(Object.entries(SETTINGS));
const KEY_BY_VARIABLE = new Map(KEYS.map((key) => [variableOf(key), key]));

/** The N of `store_pathN`. */
export function storePathIndex(key: string): number | undefined {
  const digits = /^store_path(0|[1-9]\d*)$/.exec(key)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export function findSetting(key: string): Setting | undefined {
  return SETTING_BY_KEY.get(storePathIndex(key) === undefined ? key : 'store_pathN');
}

export function variableOf(key: string): string {
  return (
    ENVIRONMENT_PREFIX +
    key
      .replace(/^edge\./, '')
      .replaceAll('.', '_')
      .toUpperCase()
  );
}

export function keyOfVariable(name: string): string | undefined {
  const suffix = name.slice(ENVIRONMENT_PREFIX.length).toLowerCase();
  return storePathIndex(suffix) === undefined ? KEY_BY_VARIABLE.get(name) : suffix;
}

/** A question to append to a message, or nothing if no name is close. */
export function didYouMean(typed: string, names: readonly string[]): string {
  // Ignoring our prefixes finds `response_mode` for `edge.response_mode`, and keeps them from counting as likeness.
  const stem = (name: string): string => name.toLowerCase().replace(/^(?:fdfs_)?(?:edge[._])+/, '');
  const [closest] = names
    .map((name) => ({ name, distance: editDistance(stem(typed), stem(name)) }))
    .filter(({ name, distance }) => distance <= stem(name).length / 3)
    .sort((a, b) => a.distance - b.distance);
  return closest ? `; did you mean ${closest.name}?` : '';
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (from[i] === to[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[to.length]!;
}
