import fs from 'node:fs/promises';
import path from 'node:path';
import type { Config } from '../../config/config.js';
import type { Backend } from './backend.js';
import { FastDfsBackend } from './fastdfs.js';
import { LocalBackend } from './local.js';

/** `config.api` must be set. */
export async function openBackend(config: Config): Promise<Backend> {
  const { backend, directory } = config.api!;
  if (backend === 'local') return new LocalBackend(config);
  if (backend !== 'fastdfs') throw new Error(`not built yet: ${backend}`);
  await fs.mkdir(directory, { recursive: true, mode: 0o700 });
  return new FastDfsBackend(config, path.join(directory, 'locks'));
}
