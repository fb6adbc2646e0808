import fs from 'node:fs';
import path from 'node:path';
import { readIni, type Entry, type Ini } from './ini.js';
import { variableOf } from './keys.js';
import { Problems } from './problems.js';
import type { Settings } from './settings.js';
import { boolean, parseValue } from './values.js';

const CHECK_TOKEN = 'http.anti_steal.check_token';
/** Where the module gets its token settings. The first usually includes the second, and so overrides it. */
const MODULE_FILES = ['mod_fastdfs.conf', 'http.conf'];

/**
 * Warns if this configuration checks no tokens although the module's files beside
 * it do. A daemon's storage.conf describes the whole store but does not include
 * http.conf, so a site that starts from it would publish protected files.
 */
export function warnOfIgnoredTokenChecks(ini: Ini, settings: Settings): void {
  const own = settings.entry(CHECK_TOKEN);
  if (own && own.givenBy !== 'file') return;
  const loaded = new Set(ini.files.map((file) => fs.realpathSync(file)));

  for (const directory of new Set(ini.files.map((file) => path.dirname(file)))) {
    for (const file of MODULE_FILES.map((name) => path.join(directory, name))) {
      if (!fs.existsSync(file)) continue;
      const { entries, isWhole } = tokenSwitchesIn(file);
      const on = entries.find(isOn);
      // If the configuration includes this file, then any override of it is deliberate.
      if ((on || !isWhole) && !loaded.has(fs.realpathSync(file))) {
        const cause = on
          ? `${on.origin} turns token checks on, but this configuration leaves it out`
          : `${file} may turn token checks on, but it cannot be read whole`;
        return settings.problems.warn(ini.files[0]!, `EVERY FILE IS PUBLIC: ${cause}. ${adviceFor(file)}`);
      }
      if (entries.length > 0) break;
    }
  }
}

/** The last `check_token` line of the global section and of each other section. Errors in the file are not reported. */
function tokenSwitchesIn(file: string): { entries: Entry[]; isWhole: boolean } {
  const problems = new Problems();
  const ini = readIni(file, problems);
  const sections = ini ? [ini.global, ...Array.from(ini.sections.values(), ({ entries }) => entries)] : [];
  return {
    entries: sections.flatMap((entries) => entries.findLast(({ key }) => key === CHECK_TOKEN) ?? []),
    isWhole: !problems.hasErrors,
  };
}

function isOn({ text }: Entry): boolean {
  return parseValue(boolean, text) === true;
}

function adviceFor(file: string): string {
  const remedy = file.endsWith('http.conf') ? `Add "#include ${file}"` : `Use -c ${file}`;
  return `${remedy}, or set ${variableOf(CHECK_TOKEN)}=false if the files are meant to be public`;
}
