import type { Config } from '../config/config.js';

/** Completes "It serves …". */
export function describeNode({ groups }: Config): string {
  const described = groups.map(
    ({ name, storePaths, antiSteal }) =>
      `${name} (${storePaths.join(', ')}; tokens ${antiSteal ? 'on' : 'off'})`,
  );
  return described.join(', ') || 'as a gateway';
}
