import type { Entry, Ini } from './ini.js';
import { didYouMean, findSetting, KEYS, OUR_KEY } from './keys.js';
import type { Problems } from './problems.js';
import { boolean, parseValue } from './values.js';

const NGINX_WORDS = /^(?:http|server|location|events|upstream|listen|worker_processes|ngx_fastdfs_module)$/;

/** Whether the file has nginx's directives, and no setting of ours or FastDFS's. */
export function isNginxConf({ global, strayLines }: Ini): boolean {
  return (
    strayLines.some(({ firstWord }) => NGINX_WORDS.test(firstWord)) &&
    !global.some(({ key }) => findSetting(key))
  );
}

/**
 * Reports the lines of a file that will have no effect. Those that FastDFS ignores too get a warning at most, so that
 * a working site still starts, unless the line was meant to turn token checks on.
 */
export function reportUnusedLines(ini: Ini, groupCount: number, problems: Problems): void {
  for (const { origin, firstWord } of ini.strayLines) {
    if (findSetting(firstWord) || OUR_KEY.test(firstWord)) {
      problems.error(origin, `${firstWord} must be followed by an ASCII = and its value`);
    } else {
      problems.warn(origin, 'ignored, because it is not "key = value", a heading or a comment');
    }
  }
  for (const entry of ini.global) reportIfUnknown(entry, problems);

  for (const [name, { origin, entries }] of ini.sections) {
    const number = Number(/^group([1-9]\d*)$/.exec(name)?.[1]);
    const isSpareGroup = number > groupCount;
    if (isSpareGroup) problems.warn(origin, `[${name}] is ignored, because group_count is ${groupCount}`);

    for (const entry of entries) {
      reportIfUnknown(entry, problems);
      const setting = findSetting(entry.key);
      if (!setting || (setting.perGroup && number <= groupCount)) continue;

      const message = `${entry.key} has no effect under [${name}]; move it above the first heading`;
      if (OUR_KEY.test(entry.key) || mayTurnTokensOn(entry)) {
        problems.error(entry.origin, message);
      } else if (!(isSpareGroup && setting.perGroup)) {
        problems.warn(entry.origin, message);
      }
    }
  }
}

function mayTurnTokensOn({ key, text }: Entry): boolean {
  return key === 'http.anti_steal.check_token' && parseValue(boolean, text) !== false;
}

function reportIfUnknown({ key, origin }: Entry, problems: Problems): void {
  if (findSetting(key)) return;
  if (OUR_KEY.test(key)) {
    problems.error(origin, `${key} is not a setting${didYouMean(key, KEYS)}`);
  } else if (findSetting(key.toLowerCase()) || /anti.?steal/i.test(key)) {
    problems.warn(origin, `${key} is ignored, because it is not a setting${didYouMean(key, KEYS)}`);
  }
}
