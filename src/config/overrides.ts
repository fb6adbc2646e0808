import type { Entry } from './ini.js';
import { didYouMean, ENVIRONMENT_PREFIX, findSetting, keyOfVariable, KEYS, variableOf } from './keys.js';
import type { Problems } from './problems.js';

export type Values = Readonly<Record<string, string | undefined>>;

/** For a service named `fdfs-edge-peer`, Kubernetes sets `FDFS_EDGE_PEER_PORT=tcp://…`, which is one of our names. */
const SERVICE_LINK = /^(?:tcp|udp|sctp):\/\//;

export function environmentEntries(env: Values, problems: Problems): Entry[] {
  return given(env).flatMap(([name, value]) => {
    if (!name.startsWith(ENVIRONMENT_PREFIX)) return [];
    const key = keyOfVariable(name);
    if (name.endsWith('_PORT') && SERVICE_LINK.test(value)) {
      problems.warn(name, 'ignored, because it is a link to a service, as Kubernetes sets them');
    } else if (key === undefined) {
      problems.warn(name, `ignored, because it is not a setting${didYouMean(name, KEYS.map(variableOf))}`);
    } else {
      return [entry(key, value, 'environment', name)];
    }
    return [];
  });
}

export function flagEntries(overrides: Values, problems: Problems): Entry[] {
  return given(overrides).flatMap(([key, value]) => {
    const setting = findSetting(key);
    if (setting) return [entry(key, value, 'flag', setting.flag ?? 'overrides')];
    problems.error('overrides', `${key} is not a setting${didYouMean(key, KEYS)}`);
    return [];
  });
}

/** Compose files and unit files pass an unset variable as an empty one. That must not undo what the file says. */
function given(values: Values): [string, string][] {
  return Object.entries(values).filter((pair): pair is [string, string] => Boolean(pair[1]?.trim()));
}

function entry(key: string, value: string, givenBy: Entry['givenBy'], origin: string): Entry {
  // Trimmed as in a file, which also drops the newline that ends a secret made with `echo`.
  const bytes = Buffer.from(value.replace(/^[ \t\r\n]+|[ \t\r\n]+$/g, ''));
  return { key, text: value.trim(), bytes, givenBy, origin };
}
