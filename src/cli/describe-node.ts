import type { Config } from '../config/config.js';

/** Completes "It serves …". */
export function describeNode({ groups, s3 }: Config): string {
  const described = groups.map(
    ({ name, storePaths, antiSteal }) =>
      `${name} (${storePaths.join(', ')}; tokens ${antiSteal ? 'on' : 'off'})`,
  );
  const files = described.join(', ') || 'as a gateway';
  return s3 ? `${files}, and the bucket ${s3.bucket} (tokens ${s3.isPublic ? 'off' : 'on'})` : files;
}
