import type { Config } from '../config/config.js';

/** Completes "It serves …". */
export function describeNode({ groups, s3 }: Config): string {
  const described = groups.map(
    ({ name, storePaths, antiSteal }) =>
      `${name} (${storePaths.join(', ')}; tokens ${antiSteal ? 'on' : 'off'})`,
  );
  const files = described.join(', ') || 'as a gateway';
  if (!s3) return files;
  const names = s3.buckets.map(({ bucket }) => bucket);
  const buckets = `${names.length === 1 ? 'bucket' : 'buckets'} ${names.join(', ')}`;
  return `${files}, and the ${buckets} (tokens ${s3.isPublic ? 'off' : 'on'})`;
}
