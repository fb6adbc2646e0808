import fs from 'node:fs/promises';
import path from 'node:path';
import type { Config } from '../../config/config.js';
import type { Backend } from './backend.js';
import { FastDfsBackend } from './fastdfs.js';
import { LocalBackend } from './local.js';

/** `config.api` must be set. With S3 configured, `s3:` ids go there, wherever new files do. */
export async function openBackend(config: Config): Promise<Backend> {
  if (!config.s3) return openFastDfs(config);
  const { backend } = config.api!;
  const [{ S3Backend }, { byPrefix }] = await Promise.all([import('./s3.js'), import('./by-prefix.js')]);
  const hasFastDfs = backend === 'local' || (backend !== 's3' && config.cluster.trackers.length > 0);
  const backends = {
    fastdfs: hasFastDfs ? await openFastDfs(config) : undefined,
    s3: new S3Backend(config.s3),
  };
  return byPrefix(backends, backend === 's3' || backend === 'hybrid' ? 's3' : 'fastdfs');
}

/** The backend of FastDFS ids. A store may be a daemon's even with no tracker named, so only `local` writes to one. */
async function openFastDfs(config: Config): Promise<Backend> {
  const { backend, directory } = config.api!;
  if (backend === 'local') return new LocalBackend(config);
  await fs.mkdir(directory, { recursive: true, mode: 0o700 });
  return new FastDfsBackend(config, path.join(directory, 'locks'));
}
