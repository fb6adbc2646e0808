import fs from 'node:fs';
import { readAntiSteal } from './anti-steal.js';
import type { Group, UrlRules } from './config.js';
import type { Ini } from './ini.js';
import type { Settings } from './settings.js';
import { readStorePaths } from './store-paths.js';

export function readGroups(global: Settings, sections: Ini['sections']): Group[] {
  if (global.isInvalid('group_count')) return [];
  const count = global.get('group_count');
  if (count === 0) return isGateway(global) ? [] : [readGroup(global, 'base_path')];

  const groups = new Map<Group, Settings>();
  for (let number = 1; number <= count; number++) {
    const section = sections.get(`group${number}`);
    if (!section) {
      global.error('group_count', `there is no [group${number}] section; add it, or lower the count`);
      continue;
    }
    const settings = global.forGroup(section);
    const group = readGroup(settings);
    if (settings.get('store_path_count') === 0)
      settings.error('store_path_count', 'a group needs at least 1');
    if (group.name && [...groups.keys()].some(({ name }) => name === group.name)) {
      settings.error('group_name', 'an earlier section has the same name');
    }
    groups.set(group, settings);
  }
  warnOfExposedStores(groups);
  return [...groups.keys()];
}

export function readUrlRules(settings: Settings, groups: readonly Group[]): UrlRules {
  const hasGroup = settings.get('url_have_group_name');
  if (hasGroup === false && (groups.length > 1 || isGateway(settings))) {
    settings.error('url_have_group_name', 'must be true unless this node stores exactly one group');
  }
  return {
    groupInUrl: hasGroup === undefined ? 'either' : hasGroup ? 'always' : 'never',
    defaultGroup: groups.length === 1 ? groups[0]?.name : undefined,
    datedPaths: settings.get('edge.dated_paths'),
    extensionLength: settings.get('edge.extension_length'),
  };
}

function isGateway(global: Settings): boolean {
  return global.get('group_count') === 0 && global.get('store_path_count') === 0;
}

function readGroup(settings: Settings, fallbackKey?: 'base_path'): Group {
  const name = settings.get('group_name') ?? '';
  if (!name && !settings.isInvalid('group_name')) {
    settings.error(
      'group_name',
      "copy it from the daemon's storage.conf, or set store_path_count = 0 if this node stores nothing",
    );
  }
  return {
    name,
    storagePort: settings.get('storage_server_port'),
    storePaths: readStorePaths(settings, fallbackKey),
    antiSteal: readAntiSteal(settings),
  };
}

/** An id does not bind a file to its group: whoever changes the group in a URL reaches the same disk path. */
function warnOfExposedStores(groups: ReadonlyMap<Group, Settings>): void {
  const realPaths = (group: Group): string[] =>
    group.storePaths.map((directory) => (fs.existsSync(directory) ? fs.realpathSync(directory) : directory));
  const guarded = [...groups.keys()].filter((group) => group.antiSteal);
  const guardedByPath = new Map(
    guarded.flatMap((group) => realPaths(group).map((real) => [real, group.name])),
  );

  for (const [group, settings] of groups) {
    if (group.antiSteal) continue;
    for (const [index, real] of realPaths(group).entries()) {
      const exposed = guardedByPath.get(real);
      if (!exposed) continue;
      settings.warn(
        `store_path${index}`,
        `${exposed} checks tokens for this store and ${group.name} does not, so anyone can read it as ${group.name}`,
      );
    }
  }
}
