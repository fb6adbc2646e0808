import type { Services } from '../services.js';
import type { State } from './state.js';

/** Loads only the library that the settings call for. */
export async function openState({ rules, log }: Pick<Services, 'rules' | 'log'>): Promise<State> {
  return rules.redisUrl === undefined
    ? (await import('./embedded.js')).openEmbeddedState(rules.directory)
    : (await import('./redis.js')).openRedisState(rules.redisUrl, log);
}
