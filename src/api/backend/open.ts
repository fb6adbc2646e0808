import type { Config } from '../../config/config.js';
import type { Backend } from './backend.js';

export function openBackend(config: Config): Promise<Backend> {
  return Promise.reject(new Error(`not built yet: ${config.api?.backend}`));
}
