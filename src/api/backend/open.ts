import type { Config } from '../../config/config.js';
import type { Backend } from './backend.js';
import { LocalBackend } from './local.js';

export function openBackend(config: Config): Promise<Backend> {
  if (config.api?.backend === 'local') return Promise.resolve(new LocalBackend(config));
  return Promise.reject(new Error(`not built yet: ${config.api?.backend}`));
}
